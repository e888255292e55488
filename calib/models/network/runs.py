"""What a network simulator gives, and how many runs are shared among workers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from calib.execution import Executor, Job


@dataclass(frozen=True)
class Batch:
    outcomes: dict[str, np.ndarray]
    """[run]. NaN where a run has no such outcome."""
    curves: dict[str, np.ndarray] = field(default_factory=dict)
    """[run, step], likewise."""
    times_infected: np.ndarray | None = None
    """[person], for a model whose runs share their people."""
    by_date: np.ndarray | None = None
    """[run, infections and those of them that were imported, day] over a `Term`, as shares of the people."""


class Sketch(NamedTuple):
    """A network small enough to draw."""

    household: np.ndarray
    """[person]"""
    group: np.ndarray
    """[household]: those that are drawn side by side."""
    role: list[str]
    """[person]"""
    links: dict[str, np.ndarray]
    """[link, end], by kind."""


class NetworkSimulator(Protocol):
    """Built from a `Setup` and a seed. Building it refuses impossible settings."""

    batch_size: int
    runs_sharing_a_network: int

    def run(self, first: int, count: int) -> Batch:
        """Runs `first` onwards. Each depends on its own number alone."""


@dataclass(frozen=True)
class Runs:
    outcomes: pd.DataFrame
    curves: pd.DataFrame
    """curve, step, runs, mean, sd"""
    infection_chance: np.ndarray | None
    runs_sharing_a_network: int


def batches(simulator: NetworkSimulator, runs: int, executor: Executor | None) -> Iterator[Batch]:
    prepare, firsts = partial(_batch_runner, simulator, runs), range(0, runs, simulator.batch_size)
    return executor.map(Job(prepare, in_threads=True), firsts) if executor else map(prepare(), firsts)


def _batch_runner(simulator: NetworkSimulator, runs: int) -> Callable[[int], Batch]:
    return lambda first: simulator.run(first, min(simulator.batch_size, runs - first))


def run_many(
    simulator: NetworkSimulator,
    runs: int,
    executor: Executor | None = None,
    advance: Callable[[int], None] = lambda steps: None,
) -> Runs:
    """Curves are summed as they come, in the order of the runs, so that memory does not grow with their number."""
    outcomes, infected = [], None
    moments: dict[str, np.ndarray] = {}
    for batch in batches(simulator, runs, executor):
        outcomes.append(batch.outcomes)
        for name, values in batch.curves.items():
            known = np.nan_to_num(values)
            sums = np.array([np.isfinite(values).sum(axis=0), known.sum(axis=0), (known**2).sum(axis=0)])
            moments[name] = moments.get(name, 0) + sums
        if batch.times_infected is not None:
            infected = batch.times_infected if infected is None else infected + batch.times_infected
        advance(len(batch.outcomes["infections"]))
    table = pd.DataFrame({name: np.concatenate([each[name] for each in outcomes]) for name in outcomes[0]})
    curves = pd.concat([_curve(name, *sums) for name, sums in moments.items()], ignore_index=True)
    return Runs(table, curves, None if infected is None else infected / runs, simulator.runs_sharing_a_network)


def _curve(name: str, runs: np.ndarray, total: np.ndarray, squares: np.ndarray) -> pd.DataFrame:
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / runs
        sd = np.sqrt(np.maximum(squares - total * mean, 0) / (runs - 1))
    table = pd.DataFrame({"curve": name, "step": range(len(runs)), "runs": runs.astype(int), "mean": mean, "sd": sd})
    return table[runs > 0]


def monte_carlo_error(values: np.ndarray, runs_sharing_a_network: int = 1) -> float:
    """The standard error of the mean. Runs on one network are alike, so networks count too where there are several."""
    known = np.isfinite(values)
    if known.sum() < 2:
        return np.nan
    residuals = np.where(known, values - values[known].mean(), 0)
    variances = []
    for size in {1, runs_sharing_a_network}:
        totals = np.add.reduceat(residuals, range(0, len(values), size))
        groups = known.sum() if size == 1 else len(totals)
        if groups > 1:
            variances.append((totals**2).sum() * groups / (groups - 1))
    return float(np.sqrt(max(variances)) / known.sum())


def named_columns(names: tuple[str, ...], table: np.ndarray, whole: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
    """A kernel's `table[run, outcome]`, with counts as integers."""
    return {
        name: column.astype(np.int64) if name in whole else column for name, column in zip(names, table.T, strict=True)
    }
