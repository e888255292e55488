"""NUTS with a warm-up that the chains share, as a state that can be stored at any iteration and taken up again.

Between warm-up windows the whitening is refitted to the draws of all chains and their gradients, which needs far
fewer draws than a covariance alone. An iteration's random key follows from its chain and its number alone. So the
draws depend neither on the workers nor on interruptions.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from calib.execution import Executor, Job
from calib.inference.chains import Leg, Point, Record, Tuner
from calib.inference.checkpoint import Arrays
from calib.inference.funnels import Walk
from calib.inference.modes import Search
from calib.inference.reparameterisation import Shear, refit_scale
from calib.inference.reshaping import misfit, reshaped
from calib.inference.start import Start
from calib.study.schema import Sampler

MOST_DIVERGENT = 0.001
_BLOCKS, _MOST_RESTARTS = 4, 2
_WINDOWS = (0.15, 0.4, 0.8, 1.0)
"""Where each window ends, as a share of the warm-up. The last tunes the step size alone."""
_FIRST_STEP = 0.3
_SECONDS_IN_A_LEG = 0.5


class Samples(NamedTuple):
    positions: np.ndarray
    """[chain, draw, coordinate]"""
    stats: dict[str, np.ndarray]
    gradients: int
    """With the search and the warm-up."""
    restarts: int
    """How often sampling began again with a shorter step, after too many divergences."""


@dataclass
class Chain:
    point: Point
    tuner: Tuner
    legs: list[Record] = field(default_factory=list)
    """Of this warm-up window, or all the draws so far."""

    def __len__(self) -> int:
        return sum(len(leg["potential"]) for leg in self.legs)

    def record(self) -> Record:
        names = self.legs[0] if self.legs else ()
        self.legs = [{name: np.concatenate([leg[name] for leg in self.legs]) for name in names}] if names else []
        return self.legs[0] if names else {}


@dataclass
class Sampling:
    settings: Sampler
    shear: Shear
    chains: list[Chain]
    scale: np.ndarray
    gradients: int
    """Before the records that the chains now hold."""
    window: int = 0
    block: int = 0
    restarts: int = 0

    @classmethod
    def begin(cls, settings: Sampler, start: Start, is_warm: bool = False) -> "Sampling":
        chains = [Chain(Point(*point), Tuner.starting_at(_FIRST_STEP)) for point in zip(*start.points, strict=True)]
        sampling = cls(settings, start.shear, chains, np.eye(len(start.shear.centre)), start.gradients)
        if is_warm:  # the first windows are for chains that may have far to go
            sampling.window = max(len(sampling._windows) - 2, 0)
        return sampling

    @property
    def iterations_done(self) -> int:
        return len(self.chains) * sum(self._windows[: self.window]) + sum(map(len, self.chains))

    def run(
        self,
        executor: Executor,
        job: Job,
        advance: Callable[[int], None],
        moved: Callable[[], None],
        walks: Sequence[Walk] = (),
    ) -> Samples:
        """`moved` is called whenever the state is whole and has changed."""
        while self.window < len(self._windows):
            self._run_to(self._windows[self.window], self.settings.target_accept, executor, job, advance, moved)
            self._end_window(Search(executor, job), walks)
        while self.block < _BLOCKS:
            self._run_to(self.settings.draws * (self.block + 1) // _BLOCKS, None, executor, job, advance, moved)
            self.block += 1
            too_many = MOST_DIVERGENT * len(self.chains) * self.settings.draws
            if self._records()["diverging"].sum() > too_many and self.restarts < _MOST_RESTARTS:
                # The step is too long for some corner of the posterior, so these draws were more warm-up.
                advance(-sum(map(len, self.chains)))
                self._start_records(0.6 * math.exp(self.chains[0].tuner.log_step))
                self.block, self.restarts = 0, self.restarts + 1
        stats = self._records()
        straightened = stats.pop("position")
        stats["lp"] = -stats.pop("potential") - self.shear.narrowed(straightened)[1]
        return Samples(
            self.shear.positions(straightened), stats, self.gradients + int(stats["n_steps"].sum()), self.restarts
        )

    @property
    def _windows(self) -> list[int]:
        lengths = np.diff(np.round(np.multiply(_WINDOWS, self.settings.warmup)), prepend=0)
        return [int(length) for length in lengths if length]

    def _run_to(
        self,
        iterations: int,
        target_accept: float | None,
        executor: Executor,
        job: Job,
        advance: Callable[[int], None],
        moved: Callable[[], None],
    ) -> None:
        """Chains take short turns, so that all reach the end together however few workers there are."""
        inverse, pending = np.linalg.inv(self.scale), dict[Future, int]()
        keys = [
            np.random.default_rng([self.settings.seed, 4, self.window, self.restarts, number]).integers(
                2**32, size=(iterations, 2), dtype=np.uint32
            )
            for number in range(len(self.chains))
        ]

        def send(number: int) -> None:
            chain = self.chains[number]
            if len(left := keys[number][len(chain) :]):
                leg = Leg(
                    chain.point, chain.tuner, left, self.shear, self.scale, inverse, target_accept, _SECONDS_IN_A_LEG
                )
                pending[executor.submit(job, leg)] = number

        for number in range(len(self.chains)):
            send(number)
        while pending:
            for future, (record, tuner) in executor.finished(pending):
                chain = self.chains[number := pending.pop(future)]
                chain.point, chain.tuner = Point(*(record[name][-1] for name in Point._fields)), tuner
                chain.legs.append({name: record[name] for name in record if target_accept or name != "gradient"})
                send(number)
                advance(len(record["potential"]))
            moved()

    def _end_window(self, search: Search, walks: Sequence[Walk]) -> None:
        records = self._records()
        if self.window + 1 < len(self._windows):
            # The first draws of the first window are still on their way in.
            skip = self._windows[0] // 4 * (self.window == 0)
            positions, gradients = records["position"][:, skip:], records["gradient"][:, skip:]
            is_early = self.window + 2 < len(self._windows)
            if not (walks and is_early and self._reshape(positions, gradients, walks, search)):
                self.scale = refit_scale(self.scale, positions, gradients, bool(self.shear.cubic.any()))
        self._start_records(math.exp(np.median([chain.tuner.mean_log_step for chain in self.chains])))
        self.window += 1

    def _reshape(self, positions: np.ndarray, gradients: np.ndarray, walks: Sequence[Walk], search: Search) -> bool:
        """Whether a new shear and scale suit the draws better, and have taken the place of the old."""
        rng = np.random.default_rng([self.settings.seed, 5, self.window])
        new = reshaped(self.shear.positions(positions), walks, search, rng)
        self.gradients += search.gradients
        if new is None or not new.misfit < misfit(positions, gradients, self.scale):
            return False
        self.shear, self.scale = new.shear, new.scale
        for chain, *point in zip(self.chains, *new.points, strict=True):
            chain.point = Point(*point)
        return True

    def _start_records(self, step_size: float) -> None:
        self.gradients += int(self._records()["n_steps"].sum())
        self.chains = [Chain(chain.point, Tuner.starting_at(step_size)) for chain in self.chains]

    def _records(self) -> Record:
        """[chain, iteration, ...]"""
        records = [chain.record() for chain in self.chains]
        return {name: np.array([record[name] for record in records]) for name in records[0]}

    def as_arrays(self) -> Arrays:
        """The names are part of the checkpoint's format."""
        arrays = {f"shear.{name}": value for name, value in self.shear.as_arrays().items()}
        arrays |= {name: np.asarray(getattr(self, name)) for name in ("scale", *_COUNTS)}
        for number, chain in enumerate(self.chains):
            arrays[f"{number}.tuner"] = np.array(chain.tuner)
            arrays |= {f"{number}.point.{name}": value for name, value in chain.point._asdict().items()}
            arrays |= {f"{number}.record.{name}": value for name, value in chain.record().items()}
        return arrays

    @classmethod
    def from_arrays(cls, settings: Sampler, arrays: Arrays) -> "Sampling":
        def under(prefix: str) -> Arrays:
            return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}

        chains = [
            Chain(
                Point(**under(f"{number}.point.")),
                Tuner(*arrays[f"{number}.tuner"].tolist()),
                [record] if (record := under(f"{number}.record.")) else [],
            )
            for number in range(settings.chains)
        ]
        counts = (int(arrays[name]) for name in _COUNTS)
        return cls(settings, Shear.from_arrays(under("shear.")), chains, arrays["scale"], *counts)


_COUNTS = ("gradients", "window", "block", "restarts")
