"""The files of a result folder. docs/results.md describes each."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w
import xarray as xr

from calib.errors import problem
from calib.results.result import Result
from calib.results.summary import LABELS
from calib.study.load import load_study
from calib.study.schema import Counts, TableSource
from calib.tables.inputs import Inputs, read_inputs

RESULT_FORMAT = 1
CHECK_FORMAT = 1
SCENARIOS_FORMAT = 1
FORECAST_FORMAT = 1
ALTERNATIVES_FORMAT = 1
_TIDY_COUNTS = {"cumulative": False, "rolled_days": [], "drop_last_days": 0}
"""Tidy counts are to be taken as they are, whatever they look like."""
_SPENT_KEYS = {
    *_TIDY_COUNTS,
    *TableSource.model_fields,
    *("country", "age_bands", "first_date", "last_date", "ages", "codes", "no_onset", "dated", "gaps", "negatives"),
}
"""Keys that have done their work once a table is tidy."""
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_inputs(inputs: Inputs, folder: Path) -> None:
    (folder / "inputs").mkdir()
    tables = {_file_of(key, inputs): table for key, table in inputs.tables.items()}
    for key, table in (tables | {dataset.key: dataset.rows for dataset in inputs.datasets}).items():
        write_csv(table, folder / "inputs" / f"{key}.csv")
    (folder / "study.toml").write_text(_as_toml(_standalone_study(inputs)), encoding="utf-8")


def _as_toml(study: dict[str, Any]) -> str:
    """Scenarios come last and as sections, since TOML lets nobody add a section to a list that is written inline."""
    rest = tomli_w.dumps({key: value for key, value in study.items() if key != "scenarios"})
    return rest + "".join(
        "\n[[scenarios]]\n" + "".join(f"{key} = {_inline(value)}\n" for key, value in entry.items() if value != {})
        for entry in study["scenarios"]
    )


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_inline(key)} = {_inline(each)}" for key, each in value.items()) + " }"
    return tomli_w.dumps({"value": value}).removeprefix("value = ").strip()


def _file_of(table: str, inputs: Inputs) -> str:
    """No key of a set of data has a dash."""
    return f"parameter-{table}" if table in inputs.study.parameters else table


def write_result(result: Result, folder: Path) -> None:
    write_inputs(result._inputs, folder)
    write_csv(result.summary, folder / "summary.csv", float_format="%.8g")
    write_tree(result.inference_data, folder / "posterior.nc")
    write_json(result._run, folder / "run.json")
    write_check(result, folder)
    write_scenarios(result, folder)
    write_forecast(result, folder)
    write_alternatives(result, folder)


def write_alternatives(result: Result, folder: Path) -> None:
    if result.alternatives is not None and result._alternatives_record is not None:
        write_csv(result.alternatives, folder / "alternatives.csv", float_format="%.12g")
        write_json(result._alternatives_record, folder / "alternatives.json")


def write_forecast(result: Result, folder: Path) -> None:
    if result.forecast is not None and result._forecast_record is not None:
        write_csv(result.forecast, folder / "forecast.csv", float_format="%.8g")
        write_json(result._forecast_record, folder / "forecast.json")


def write_scenarios(result: Result, folder: Path) -> None:
    if result.scenarios is not None and result._scenario_record is not None:
        write_csv(result.scenarios, folder / "scenarios.csv", float_format="%.8g")
        write_json(result._scenario_record, folder / "scenarios.json")


def write_check(result: Result, folder: Path) -> None:
    if result.check is not None and result._simulated is not None:
        write_tree(result._simulated, folder / "check.nc")
        write_json(result.check, folder / "check.json")


def write_tree(tree: xr.DataTree, path: Path) -> None:
    encoding = {
        node.path: {
            name: {"zlib": True, "complevel": 1}
            for name, values in node.data_vars.items()
            if values.dtype.kind == "i" and values.ndim
        }
        for node in tree.children.values()
    }
    # Through memory, since HDF5 crashes the process when a write fails.
    path.write_bytes(tree.to_netcdf(None, engine="h5netcdf", encoding=encoding))


def write_json(content: dict[str, Any], path: Path) -> None:
    path.write_text(json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8")


def write_csv(table: pd.DataFrame, path: Path, float_format: str | None = None) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

    text = {column: table[column].map(as_text) for column in table if table[column].dtype.kind in "OTU"}
    table.assign(**text).to_csv(
        path, index=False, float_format=float_format, date_format="%Y-%m-%d", lineterminator="\n"
    )


def _standalone_study(inputs: Inputs) -> dict[str, Any]:
    """The study, pointing at the tidy tables beside it."""

    def tidied(section: dict[str, Any], key: str) -> dict[str, Any]:
        kept = {name: value for name, value in section.items() if name not in _SPENT_KEYS}
        return {name: kept[name] for name in ("kind", "name") if name in kept} | {"file": f"inputs/{key}.csv"} | kept

    # With no empty [alternatives], so that one can be added at the end.
    study = inputs.study.model_dump(exclude_none=True, exclude=None if inputs.study.alternatives else {"alternatives"})
    for key in inputs.tables:
        if key in study["parameters"]:
            study["parameters"][key] = f"inputs/{_file_of(key, inputs)}.csv"
            continue
        owner = study["households"] if key == "composition" else study
        owner[key] = tidied(owner[key], key)
    if "population" in study:
        study["population"]["decimal"] = "."
    study["data"] = [
        tidied(section, dataset.key) | (_TIDY_COUNTS if isinstance(dataset.spec, Counts) else {})
        for section, dataset in zip(study["data"], inputs.datasets, strict=True)
    ]
    return study


def read_result(folder: Path) -> Result:
    if not (folder / "run.json").is_file():
        raise problem(str(folder), "this is not a result folder (it has no run.json)", "Give the --out of a fit.")
    try:
        run = _read_record(folder / "run.json", RESULT_FORMAT)
        tree = read_tree(folder / "posterior.nc")
        summary = _read_csv(folder / "summary.csv", LABELS)
        check, simulated, scenarios, scenario_record = None, None, None, None
        if (folder / "scenarios.json").exists():
            scenarios = _read_csv(folder / "scenarios.csv", ["scenario", *LABELS])
            scenario_record = _read_record(folder / "scenarios.json", SCENARIOS_FORMAT)
        if (folder / "check.json").exists():
            check, simulated = _read_record(folder / "check.json", CHECK_FORMAT), read_tree(folder / "check.nc")
        added = _read_forecast(folder) | _read_alternatives(folder)
        record = {"files": run["inputs"], "notices": run["notices"]}
    except (
        OSError,
        KeyError,
        TypeError,
        json.JSONDecodeError,
        UnicodeError,
        pd.errors.EmptyDataError,
    ) as error:
        raise problem(
            str(folder), f"the result is damaged ({error})", "Restore it, or fit its study.toml again."
        ) from None
    inputs = replace(read_inputs(load_study(folder / "study.toml")), **record)
    return Result(tree, summary, inputs, run, folder, check, simulated, scenarios, scenario_record, **added)


def _read_record(path: Path, known_format: int) -> dict[str, Any]:
    record: dict[str, Any] = json.loads(path.read_bytes())
    if record["format"] != known_format:
        cause = f"its format is {record['format']}, and this release reads {known_format}"
        raise problem(str(path), cause, "Upgrade calib.")
    return record


def _read_forecast(folder: Path) -> dict[str, Any]:
    if not (folder / "forecast.json").exists():
        return {}
    table = _read_csv(folder / "forecast.csv", ["target", "location", "age_group"])
    try:
        table = table.astype({"origin_date": "datetime64[ns]", "target_date": "datetime64[ns]", "value": "int64"})
    except ValueError:
        raise TypeError("forecast.csv has a cell that is not a date or a count") from None
    return {"forecast": table, "_forecast_record": _read_record(folder / "forecast.json", FORECAST_FORMAT)}


def _read_alternatives(folder: Path) -> dict[str, Any]:
    if not (folder / "alternatives.json").exists():
        return {}
    record = _read_record(folder / "alternatives.json", ALTERNATIVES_FORMAT)
    table = _read_csv(folder / "alternatives.csv", ["parameter", *LABELS])
    return {"alternatives": table, "_alternatives_record": record}


def _read_csv(path: Path, labels: list[str]) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=dict.fromkeys(labels, str), keep_default_na=False, na_values="")
    for column in labels:
        table[column] = table[column].fillna("").str.replace(r"^'(?=[=+\-@])", "", regex=True)
    return table


def read_tree(path: Path) -> xr.DataTree:
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return tree.load()
