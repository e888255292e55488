"""Reading a stored result."""

from pathlib import Path

from calib.results.folder import read_result
from calib.results.result import Result


def open_result(folder: str | Path) -> Result:

    return read_result(Path(folder))
