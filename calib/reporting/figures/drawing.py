"""What all figures share: colours, sizes, and the way into the page.

Each panel is a small image of its own, so that panels reflow on a phone and their text keeps its size.
"""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, YELLOW, VERMILION, SKY = "#0072B2", "#E69F00", "#F0E442", "#D55E00", "#56B4E9"
GREEN, PINK = "#009E73", "#CC79A7"
INK, GREY = "#1b1f23", "#8a929a"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, VERMILION)

_STYLE: Any = {
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "svg.fonttype": "none",
    "svg.hashsalt": "calib",
    "text.parse_math": False,  # a $ in a user's label is a dollar sign
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8ebee",
}


class Key(NamedTuple):
    mark: str
    """A class in the style sheet: band, line, dot, ring, dash, hatch, cross or block."""
    colour: str
    label: str


class Panel(NamedTuple):
    title: str
    image: str
    """A data URL."""


@dataclass
class Plate:
    """A captioned group of panels."""

    title: str
    caption: str
    keys: list[Key] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)

    @contextmanager
    def panel(
        self, title: str, *, left: float = 0.19, height: float = 2.4, bottom_inches: float = 0.48
    ) -> Iterator[Axes]:
        with matplotlib.rc_context(_STYLE):
            figure = Figure(figsize=(3.7, height))
            bottom = bottom_inches / height
            yield figure.add_axes((left, bottom, 0.94 - left, 1 - bottom - 0.1 / height))
            image = io.BytesIO()
            figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        self.panels.append(Panel(title, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()))

    def add_key(self, key: Key) -> None:
        if key not in self.keys:
            self.keys.append(key)


MEDIAN, INTERVAL = Key("line", BLUE, "Median"), Key("band", BLUE, "95% interval")
POINT = Key("dot", BLUE, "Median and 95% interval")
OBSERVED = Key("dot", INK, "Observed")
TRUE_LINE = Key("dash", VERMILION, "Truth (synthetic)")
TRUE_POINT = Key("cross", VERMILION, "Truth (synthetic)")


def band(axes: Axes, x: Any, rows: Any) -> None:
    """`rows` has lower, median and upper."""
    axes.fill_between(x, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(x, rows["median"], color=BLUE, linewidth=1.4)


def points(axes: Axes, x: Any, rows: Any) -> None:
    axes.vlines(x, rows["lower"], rows["upper"], color=BLUE, linewidth=2.2, alpha=0.55)
    axes.plot(x, rows["median"], "o", color=BLUE, markersize=3.5)


def quantiles(draws: np.ndarray) -> dict[str, np.ndarray]:
    """Over all axes but the last."""
    values = np.quantile(draws.reshape(-1, draws.shape[-1]), [0.025, 0.5, 0.975], axis=0)
    return dict(zip(("lower", "median", "upper"), values, strict=True))


def date_axis(axes: Axes, first: Any = None, last: Any = None) -> None:
    if first is not None:
        axes.set_xlim(pd.Timestamp(first), pd.Timestamp(last))
    span = float(np.ptp(axes.get_xlim()))
    locator, days_a_tick = (dates.MonthLocator, 150) if span > 62 else (dates.DayLocator, 4)
    axes.xaxis.set_major_locator(locator(interval=int(span // days_a_tick) + 1))
    axes.xaxis.set_major_formatter(dates.DateFormatter("%b %Y" if span > 300 else "%d %b"))


def percent_axis(axis: Any) -> None:
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{100 * value:.4g}%"))


def count_axis(axis: Any) -> None:
    axis.set_major_formatter(ticker.EngFormatter(sep=""))
    axis.set_major_locator(ticker.MaxNLocator(5, integer=True))


def category_axis(axes: Axes, labels: Sequence[str], title: str) -> None:
    every = -(-len(labels) // 6)
    axes.set_xticks(range(0, len(labels), every), list(labels)[::every])
    axes.set(xlabel=title, xlim=(-0.6, len(labels) - 0.4))
    axes.grid(axis="x", visible=False)


def row_points(axes: Axes, labels: Sequence[str], rows: Any) -> None:
    axes.hlines(range(len(labels)), rows["lower"], rows["upper"], color=BLUE, linewidth=2.2, alpha=0.55)
    axes.plot(rows["median"], range(len(labels)), "o", color=BLUE, markersize=3.5)
    row_axis(axes, labels)


def row_axis(axes: Axes, labels: Sequence[str]) -> None:
    axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
    axes.set_yticks(
        range(len(labels)), [label if len(label) < 30 else label[:28] + "…" for label in labels], fontsize=8
    )
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)


def row_layout(labels: Sequence[str]) -> dict[str, float]:
    """Arguments of `Plate.panel` for one row a label."""
    return {"left": min(0.07 + 0.0155 * max(map(len, labels)), 0.5), "height": 0.8 + 0.24 * len(labels)}
