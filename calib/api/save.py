"""Storing a result that is in memory."""

from pathlib import Path

from calib.api import pipeline
from calib.results.destination import check_destination, claimed
from calib.results.result import Result


def save(result: Result, out: str | Path, *, overwrite: bool = False) -> Result:
    """Write a result folder, with its report."""

    with claimed(Path(out)):
        check_destination(Path(out), overwrite)
        return pipeline.reported(pipeline.saved(result, Path(out)))
