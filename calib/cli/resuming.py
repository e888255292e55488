"""Telling the user that interrupted work is not lost."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import typer

from calib.errors import WorkStoppedError


@contextmanager
def resumable(out: Path) -> Iterator[None]:
    try:
        yield
    except (KeyboardInterrupt, WorkStoppedError):
        from calib.inference.checkpoint import CHECKPOINT_FILE
        from calib.results.destination import REFITS_FOLDER

        if (out / CHECKPOINT_FILE).exists() or (out / REFITS_FOLDER).exists():
            typer.echo(f"\nThe work so far is saved in {out}. Run the same command again to resume.", err=True)
        raise
