"""`calib report`: a result's page, drawn again."""

from pathlib import Path

from calib.api import pipeline
from calib.errors import problem
from calib.results.result import Result


def report(result: Result | str | Path) -> Path:
    """Write report.html afresh in a result's folder, and return its path."""

    with pipeline.held(result) as opened:
        if opened.folder is None:
            raise problem("report", "this result has no folder", "Give it one with calib.save(result, folder).")
        pipeline.reported(opened)
        return opened.folder / "report.html"
