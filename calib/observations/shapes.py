"""The shapes in which data are drawn. A kind of data picks one, and `calib.reporting` draws it."""

from typing import Any, Literal, NamedTuple

import numpy as np


class Panel(NamedTuple):
    title: str
    at: Any
    """[point]: dates, or labels."""
    values: np.ndarray
    """[data set, point]: the data, and then each replicate."""
    bounds: np.ndarray | None = None
    """[least or most, point], if some of the data are censored."""


class Figure(NamedTuple):
    shape: Literal["series", "proportion", "estimate", "outcomes"]
    """A line through dates; separate shares, or other values, by date or by label; or bars."""
    panels: list[Panel]
    y_label: str = ""
    x_label: str = ""
    note: str = ""
