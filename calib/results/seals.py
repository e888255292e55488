"""The checksums by which a result folder shows that it is whole, and all of one fit.

Each JSON file has a `seal`: of its own content, of the files that it stands for and, for a later part, of the fit.
"""

import hashlib
import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from calib.errors import InputError, problem

SEAL = "seal"
EDITABLE = ("title", "scenarios", "alternatives", "sampler")
"""The parts of a result's study.toml that the posterior does not rest on."""


def digest(record: Any) -> str:
    return hashlib.sha256(json.dumps(record, sort_keys=True, default=str).encode()).hexdigest()


def _of_file(path: Path) -> str:
    """Line ends do not count, since version control and mail change them."""
    if path.suffix == ".toml":
        keys = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        return digest({key: value for key, value in keys.items() if path.name != "study.toml" or key not in EDITABLE})
    if path.suffix == ".csv":
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sealed(record: Mapping[str, Any], run: Mapping[str, Any], folder: Path, files: Iterable[Path]) -> dict[str, Any]:
    """`run` is the record of the fit."""
    checksums = {path.relative_to(folder).as_posix(): _of_file(path) for path in sorted(files)}
    return {**record, SEAL: {"record": _of_record(record), "fit": _of_record(run), "files": checksums}}


def _of_record(record: Mapping[str, Any]) -> str:
    return digest(json.loads(json.dumps(record)))


def is_same_fit(run: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    return _of_record(run) == _of_record(other)


def check_seal(path: Path, seal: Mapping[str, Any], record: Mapping[str, Any], run: Mapping[str, Any]) -> None:
    """`record` is what else the file at `path` holds."""
    if seal["record"] != _of_record(record):
        raise broken(path, path, "it has been changed since calib wrote it")
    if seal["fit"] != _of_record(run):
        raise broken(path, path, "it is of another fit than the one in this folder")
    for name, checksum in seal["files"].items():
        file = path.parent / name
        try:
            is_same = _of_file(file) == checksum
        except FileNotFoundError:
            raise broken(file, path, "it is missing, so the result is not whole") from None
        except ValueError as error:
            raise broken(file, path, f"it is damaged ({error})") from None
        if not is_same:
            raise broken(file, path, "it is damaged, or has been changed or replaced since calib wrote it")


def broken(file: Path, record: Path, cause: str) -> InputError:
    """`record` is the JSON file that stands for it."""
    folder = record.parent
    if record.stem != "run":
        verb = "check" if record.stem == "alternatives" else record.stem
        return problem(str(file), cause, f"Restore it, or delete {record.name} and run `calib {verb} {folder}` again.")
    remedy = "Restore it, or fit the study again"
    if file.name == "study.toml" or "inputs" in file.relative_to(folder).parts:
        remedy = f"Undo that. To fit a changed study or data, run `calib fit {folder / 'study.toml'} --out NEW`"
        remedy += f". Only {', '.join(EDITABLE)} may be edited in place" * (file.name == "study.toml")
    return problem(str(file), cause, f"{remedy}.")
