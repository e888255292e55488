"""Features of a data set that a good model should reproduce, for predictive p-values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from calib.likelihoods.counts import CountStream
from calib.likelihoods.final_sizes import FinalSizeStream
from calib.likelihoods.outbreaks import OutbreakStream
from calib.likelihoods.reproduction import ReproductionStream
from calib.likelihoods.stream import Stream


class Statistic(NamedTuple):
    name: str
    region: str
    values: np.ndarray
    """[data set]"""
    two_sided: bool = True
    """False for a measure of misfit, where only a high value is a fault."""


def statistics(stream: Stream, data: np.ndarray, reference: np.ndarray) -> Iterator[Statistic]:
    """Of each of `data[data set, row]`. Misfit is measured from the mean of the replicates in `reference`."""
    mean, spread = reference.mean(axis=0), np.sqrt(reference.var(axis=0) + 0.25)
    if isinstance(stream, FinalSizeStream):
        yield from _of_households(stream.labels, data)
    elif isinstance(stream, ReproductionStream):
        yield Statistic("R", "", data.mean(axis=1))
        return
    elif isinstance(stream, OutbreakStream):
        yield Statistic("total", "", data.sum(axis=1))
        yield Statistic("groups with the fewest cases possible", "", (data == stream.least).sum(axis=1))
        yield Statistic("largest share of a group infected", "", (data / stream.sizes).max(axis=1))
    elif "region" in stream.labels:
        for region, rows in stream.labels.groupby("region", sort=False):
            yield Statistic("total", region, data[:, rows.index].sum(axis=1))
            if isinstance(stream, CountStream):
                by_date = pd.get_dummies(rows["date"]).to_numpy(float)
                yield from _of_series(region, np.unique(rows["date"]), data[:, rows.index] @ by_date)
    else:
        yield Statistic("total", "", data.sum(axis=1))
    if not isinstance(stream, CountStream):
        yield Statistic("overall misfit", "", (((data - mean) / spread) ** 2).sum(axis=1), two_sided=False)


def _of_series(region: str, dates: np.ndarray, counts: np.ndarray) -> Iterator[Statistic]:
    days = (dates - dates[0]) / np.timedelta64(1, "D")
    same_week = np.abs(days[:, None] - days) <= 3
    smooth = counts @ (same_week / same_week.sum(axis=0))
    yield Statistic("height of the peak", region, smooth.max(axis=1))
    yield Statistic("days to the peak", region, days[smooth.argmax(axis=1)])
    yield Statistic("last two weeks' total", region, counts[:, days > days[-1] - 14].sum(axis=1))


def _of_households(cells: pd.DataFrame, counts: np.ndarray) -> Iterator[Statistic]:
    size, infected = cells["size"].to_numpy(), cells["infected"].to_numpy()
    yield Statistic("members infected", "", counts @ infected)
    if (size > 2).any():
        fewest = cells.groupby("size")["infected"].transform("min").to_numpy()
        yield Statistic(
            "households of 3 or more with no further case", "", counts @ ((size > 2) & (infected == fewest))
        )
        yield Statistic(
            "households of 3 or more with everyone infected", "", counts @ ((size > 2) & (infected == size))
        )
    for each in np.unique(size[size > 1]) if len(set(size)) > 1 else ():
        yield Statistic(f"members infected in households of {each}", "", counts @ (infected * (size == each)))


def onset_statistics(line_list: pd.DataFrame, simulated: list[list[np.ndarray]]) -> Iterator[Statistic]:
    """Of the line list, and then of each simulated one. A simulated group's onsets begin on its real one's day."""
    ill = line_list.dropna().astype({"onset": int}).groupby("group")["onset"]
    first = ill.min().to_numpy()
    data_sets = [[np.bincount(days) for _, days in ill], *simulated]
    peaks, lengths = [], []
    for groups in data_sets:
        curves = [np.trim_zeros(each) for each in groups]
        days = np.concatenate([start + np.arange(len(each)) for start, each in zip(first, curves, strict=True)])
        together = np.bincount(days, np.concatenate(curves), minlength=2)
        peaks.append((together[1:] + together[:-1]).max() / max(together.sum(), 1))
        lengths.append(np.mean([max(len(each) - 1, 0) for each in curves]))
    yield Statistic("share of onsets in the worst two days", "", np.array(peaks))
    yield Statistic("days from a group's first onset to its last", "", np.array(lengths))


def p_value(observed: float, replicates: np.ndarray, two_sided: bool) -> float:
    above, below = (
        (np.sum(side) + 1) / (len(replicates) + 1) for side in (replicates >= observed, replicates <= observed)
    )
    return float(min(1, 2 * min(above, below)) if two_sided else above)


def coverage(observed: np.ndarray, replicates: np.ndarray, level: float) -> float:
    lower, upper = np.quantile(replicates, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return float(np.mean((lower <= observed) & (observed <= upper)))
