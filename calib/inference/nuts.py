"""NUTS with a warm-up that the chains share, as a state that can be stored at any iteration and taken up again.

Between warm-up windows each mode's coordinates are learnt afresh from the draws of its chains. An iteration's random
key follows from its chain and its number alone. So the draws depend neither on the workers nor on interruptions.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from calib.execution import Executor, Job
from calib.inference.chains import MAX_TREE_DEPTH, WALL, Leg, Point, Record, Tuner
from calib.inference.checkpoint import Arrays, under
from calib.inference.funnels import Walk
from calib.inference.modes import Search
from calib.inference.reparameterisation import Transport, learnt
from calib.inference.start import Start
from calib.study.schema import Sampler

_WINDOWS = {0.06: 4, 0.14: 5, 0.26: 5, 0.48: 6, 0.84: 7, 1.0: MAX_TREE_DEPTH}
"""Where each ends, as a share of the warm-up, and its deepest tree: long paths in poor coordinates teach little.

The last tunes the step size alone, and from then on chains may jump between modes.
"""
_SHARE_REMEMBERED, _MOST_REMEMBERED = 0.75, 1000
"""Of the warm-up's draws, the latest, from which coordinates are learnt."""
_LEARNING_ACCEPT = 0.8
_FIRST_STEP = 0.2
_SECONDS_IN_A_LEG = 0.5


class Samples(NamedTuple):
    positions: np.ndarray
    """[chain, draw, coordinate]"""
    stats: dict[str, np.ndarray]
    gradients: int
    """With the search and the warm-up."""


@dataclass
class Chain:
    point: Point
    mode: int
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
    transports: list[Transport]
    """By mode."""
    chains: list[Chain]
    visited: np.ndarray
    """[iteration, chain, coordinate]: the positions of the finished windows."""
    gradients: int
    """Before the records that the chains now hold."""
    window: int = 0
    inherited: list[Record] = field(default_factory=list)
    """For each chain, draws from before this warm-up, in the model's coordinates. They come first once it is over."""

    @classmethod
    def begin(cls, settings: Sampler, start: Start) -> "Sampling":
        tuner, modes = Tuner(np.log(_FIRST_STEP)), len(start.transports)
        chains = [Chain(point, number % modes, tuner) for number, point in enumerate(start.points)]
        visited = np.zeros((0, len(chains), len(start.points[0].position)))
        return cls(settings, start.transports, chains, visited, start.gradients)

    @property
    def iterations_done(self) -> int:
        warmed = len(self.chains) * sum(length for length, _ in self._windows[: self.window])
        return warmed + sum(map(len, self.chains)) + sum(len(each["potential"]) for each in self.inherited if each)

    def run(
        self,
        draws: int,
        executor: Executor,
        job: Job,
        advance: Callable[[int], None],
        moved: Callable[[], None],
        walks: Sequence[Walk] = (),
    ) -> Samples:
        """The first `draws` of each chain. `moved` is called whenever the state is whole and has changed."""
        while self.window < len(self._windows):
            is_last, wanted = self.window + 1 == len(self._windows), self.settings.target_accept
            accept = wanted if is_last else min(wanted, _LEARNING_ACCEPT)
            self._run_to(*self._windows[self.window], accept, executor, job, advance, moved)
            self._end_window(None if is_last else Search(executor, job), walks)
        self._inherit()
        self._run_to(draws, MAX_TREE_DEPTH, None, executor, job, advance, moved)
        stats = self._records(draws)
        positions, log_jacobian = self._positions(stats.pop("position"), stats.pop("mode"))
        stats["lp"] = -stats.pop("potential") - log_jacobian
        return Samples(positions, stats, self.gradients + int(stats["n_steps"].sum()))

    def _positions(self, standard: np.ndarray, modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        positions, log_jacobian = np.empty_like(standard), np.empty(modes.shape)
        for mode, transport in enumerate(self.transports):
            positions[modes == mode], log_jacobian[modes == mode] = transport.positions(standard[modes == mode])
        return positions, log_jacobian

    @property
    def _windows(self) -> list[tuple[int, int]]:
        """Each one's length and depth."""
        lengths = np.diff(np.round(np.multiply(list(_WINDOWS), self.settings.warmup)), prepend=0)
        return [(int(length), depth) for length, depth in zip(lengths, _WINDOWS.values(), strict=True) if length]

    def _run_to(
        self,
        iterations: int,
        depth: int,
        target_accept: float | None,
        executor: Executor,
        job: Job,
        advance: Callable[[int], None],
        moved: Callable[[], None],
    ) -> None:
        """Chains take short turns, so that all reach the end together however few workers there are."""
        pending = dict[Future, int]()
        keys = [
            np.random.default_rng([self.settings.seed, 4, self.window, number]).integers(
                2**32, size=(iterations, 2), dtype=np.uint32
            )
            for number in range(len(self.chains))
        ]

        def send(number: int) -> None:
            chain = self.chains[number]
            if len(left := keys[number][len(chain) :]):
                rules = self.transports, self.window + 1 >= len(self._windows), depth, target_accept, _SECONDS_IN_A_LEG
                leg = Leg(chain.point, chain.mode, chain.tuner, left, *rules)
                pending[executor.submit(job, leg)] = number

        for number in range(len(self.chains)):
            send(number)
        while pending:
            for future, (record, tuner) in executor.finished(pending):
                chain = self.chains[number := pending.pop(future)]
                chain.point, chain.tuner = Point(*(record[name][-1] for name in Point._fields)), tuner
                chain.mode = int(record["mode"][-1])
                chain.legs.append({name: record[name] for name in record if name != "gradient"})
                send(number)
                advance(len(record["potential"]))
            moved()

    def _inherit(self) -> None:
        for chain, record in zip(self.chains, self.inherited, strict=False):
            if record:
                standard = self.transports[0].standardised(record["position"])
                potential = record["potential"] - self.transports[0].positions(standard)[1]
                chain.legs = [record | {"position": standard, "potential": potential, "mode": 0 * record["n_steps"]}]
        self.inherited = []

    def _end_window(self, search: Search | None, walks: Sequence[Walk]) -> None:
        records = self._records()
        tuner = Tuner(float(np.log(records["step_size"][:, records["step_size"].shape[1] // 2 :]).mean()))
        positions, _ = self._positions(records["position"], records["mode"])
        self.visited = np.concatenate([self.visited, positions.swapaxes(0, 1)])
        self.chains = [Chain(chain.point, chain.mode, tuner) for chain in self.chains]
        if search:
            for mode in range(len(self.transports)):
                self._learn(mode, search, walks)
        self.gradients += int(records["n_steps"].sum()) + (search.gradients if search else 0)
        self.window += 1

    def _learn(self, mode: int, search: Search, walks: Sequence[Walk]) -> None:
        """If new coordinates are found, the mode's chains are put into them."""
        own = [number for number, chain in enumerate(self.chains) if chain.mode == mode]
        latest = np.vstack(list(self.visited[int((1 - _SHARE_REMEMBERED) * len(self.visited)) :, own]))
        latest = latest[:: -(-len(latest) // _MOST_REMEMBERED)]
        rng = np.random.default_rng([self.settings.seed, 5, self.window])
        if (transport := learnt(latest, self.transports[mode], walks, search.slopes, rng)) is None:
            return
        points = search.evaluate(transport.standardised(self.visited[-1, own]), transport)
        if (points.potential < WALL).all():
            self.transports = [transport if at == mode else each for at, each in enumerate(self.transports)]
            for number, *point in zip(own, *points, strict=True):
                self.chains[number].point = Point(*point)

    def _records(self, most: int | None = None) -> Record:
        """[chain, iteration, ...]"""
        records = [chain.record() for chain in self.chains]
        return {name: np.array([record[name][:most] for record in records]) for name in records[0]}

    def as_arrays(self) -> Arrays:
        """The names are part of the checkpoint's format."""
        arrays = {f"transport.{at}": each for at, each in enumerate(jax.tree.leaves(self.transports))}
        arrays |= {name: np.asarray(getattr(self, name)) for name in ("visited", "gradients", "window")}
        for number, chain in enumerate(self.chains):
            arrays |= {f"{number}.tuner": np.array(chain.tuner), f"{number}.mode": np.array(chain.mode)}
            arrays |= {f"{number}.point.{name}": value for name, value in chain.point._asdict().items()}
            arrays |= {f"{number}.record.{name}": value for name, value in chain.record().items()}
        for number, record in enumerate(self.inherited):
            arrays |= {f"{number}.inherited.{name}": value for name, value in record.items()}
        return arrays

    @classmethod
    def from_arrays(cls, settings: Sampler, arrays: Arrays, walks: Sequence[Walk]) -> "Sampling":
        chains = [
            Chain(
                Point(**under(f"{number}.point.", arrays)),
                int(arrays[f"{number}.mode"]),
                Tuner(*arrays[f"{number}.tuner"].tolist()),
                [record] if (record := under(f"{number}.record.", arrays)) else [],
            )
            for number in range(settings.chains)
        ]
        leaves = [each for _, each in sorted(under("transport.", arrays).items(), key=lambda it: int(it[0]))]
        one: Any = jax.tree.structure(Transport.linear(leaves[0], leaves[1], walks))
        transports = [one.unflatten(leaves[at : at + one.num_leaves]) for at in range(0, len(leaves), one.num_leaves)]
        counts = int(arrays["gradients"]), int(arrays["window"])
        inherited = [under(f"{number}.inherited.", arrays) for number in range(settings.chains)]
        return cls(settings, transports, chains, arrays["visited"], *counts, inherited)
