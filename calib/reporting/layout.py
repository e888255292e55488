"""What every page is made of."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jinja2

from calib.analyses.formatting import Estimate, day


class Table(NamedTuple):
    headings: list[str]
    rows: Sequence[Sequence[Estimate | str | None]]


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["day"] = day
    return environment.get_template(name)


def as_text(table: Table) -> str:
    """For the terminal."""
    cells = [table.headings, *([_plain(cell) for cell in row] for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _plain(cell: Estimate | str | None) -> str:
    if isinstance(cell, Estimate):
        return f"{cell.median} ({cell.interval})" if " to " in cell.interval else f"{cell.median} {cell.interval}"
    return cell or ""


def wrapped(line: str) -> str:
    return textwrap.fill(line, 100, subsequent_indent="    ")
