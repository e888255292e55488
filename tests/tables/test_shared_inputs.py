"""The folders of faulty files beside the real data, each with its right outcome."""

import tomllib

import pandas as pd
import pytest

import calib
from tests.studies import inputs_of
from tests.tables.advice import advised, refusal

TOTALS = {
    "age_bands_change": ((), 5117),
    "backlog_dump": ((), 13_120),
    "cumulative_dip_rebound": ((), 8174),
    "daily_declared_cumulative": (("cumulative",), 8364),
    "daily_to_weekly_rows": (("rolled_from",), None),
    "init_id_as_count": ((), 12_975),
    "init_imported_as_count": ((), 6672),
    "init_line_list": ((), 300),
    "init_oldest_vintage": ((), 6493),
    "mmwr_read_as_iso": ((), 660),
    "mmwr_week_53": ((), 2379),
    "nested_regions_summed": (("where",), 360),
    "overlapping_ages_summed": (("where_not",), 600),
    "split_date_columns": (("date", "weeks"), 4600),
    "week_of": (("dated",), 660),
    "year_week_no_w": ((), 2379),
}
"""The keys that the refusal advises, if there is one, and the total then; None for that of the file."""
REFUSED = {
    "age_group_codes": "recode.age",
    "household_age_codes": "recode.age",
    "household_numbers_restart": '["village", "household"]',
    "stata_day_numbers": "date_origin = 1960-01-01",
}


@pytest.mark.parametrize("name", TOTALS)
def test_the_total_is_right_once_any_advice_is_followed(shared, tmp_path, name):
    folder, (keys, total) = shared.parent / "inputs" / name, TOTALS[name]
    if not (file := folder / "study.toml").exists():
        file = calib.init("household_ode", tmp_path, files=folder / "data.csv", country="Germany")
    study = tomllib.loads(file.read_text(encoding="utf-8"))
    study["data"][0]["file"] = folder / "data.csv"
    if keys:
        advice = advised(refusal(inputs_of, study, folder), *keys)
        study["data"][0].get("columns", {}).update({"date": advice.pop("date")} if "date" in advice else {})
        study["data"][0] |= advice
    found = inputs_of(study, folder).datasets[0].rows["count"].sum()
    assert found == (total or pd.read_csv(folder / "data.csv")["count"].sum())


@pytest.mark.parametrize("name", REFUSED)
def test_what_only_the_user_knows_is_asked_for(shared, name):
    assert REFUSED[name] in refusal(inputs_of, shared.parent / "inputs" / name / "study.toml")
