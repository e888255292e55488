"""The folder of a command that makes many fits, such as a backtest or a self-test."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from calib.errors import problem
from calib.inference.checkpoint import CHECKPOINT_FILE, Checkpoint
from calib.results.destination import check_destination, check_not_replacing
from calib.version import __version__


def begin_campaign(
    out: Path | None, kind: str, ours: Sequence[str], identity: Mapping[str, str], overwrite: bool
) -> Checkpoint:
    """Its checkpoint, which has arrays if it resumes. `ours` are the files that it will write, its record first."""
    if out and (out / "run.json").exists():
        raise problem(str(out), "it holds a fit, whose report would be replaced", "Choose another --out.")
    if out and not (out / CHECKPOINT_FILE).exists():
        if not overwrite:
            check_destination(out, overwrite)
        elif not (out / ours[0]).exists():
            check_not_replacing(out, ours, f"a {kind}'s folder")
    checkpoint = Checkpoint(out, {**identity, "calib's version": __version__}, overwrite)
    checkpoint.write("sampling")
    for name in ours:  # an earlier run's results are not those of the fits to come
        if out and (out / name).is_file():
            (out / name).unlink()
    return checkpoint
