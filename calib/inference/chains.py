"""What a worker does for a fit. It needs only the traced transition, and nothing of the model."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from calib.execution.programs import Program
from calib.inference.reparameterisation import Transport

MAX_TREE_DEPTH = 9
WALL = 1e30
"""The potential where the model cannot be evaluated."""
STATISTICS = ("energy", "diverging", "acceptance_rate", "n_steps", "tree_depth")
"""Under ArviZ's names. `n_steps` counts gradients."""
_GAIN = 2.0

Record = dict[str, np.ndarray]
"""[iteration, ...], for each field of `Point` and each statistic."""


class Point(NamedTuple):
    position: np.ndarray
    potential: np.ndarray
    gradient: np.ndarray


class Moves(NamedTuple):
    program: Program
    identity: Transport


class Mover:
    def __init__(self, moves: Moves) -> None:
        self._move, self._identity = moves.program.load(), moves.identity

    def given(self, data: Sequence[np.ndarray]) -> "Mover":
        """For a program that takes data."""
        other = copy.copy(self)
        other._move = partial(self._move, *data)
        return other

    def transition(self, transport: Transport | None) -> Callable[..., list[np.ndarray]]:
        """From a key, a `Point`, the step size and the greatest depth, to the next point and `STATISTICS`."""
        return partial(self._move, *jax.tree.leaves(transport or self._identity))

    def evaluation(self, transport: Transport | None = None) -> Callable[[np.ndarray], Point]:
        """The potential is `WALL` where that or the gradient is not finite.

        One step of length 0 from an infinitely bad point is always accepted, and lands with its gradient. That
        spares tracing the model a second time.
        """
        move, key = self.transition(transport), np.zeros(2, np.uint32)

        def point_at(position: np.ndarray) -> Point:
            nowhere = Point(position, np.array(WALL), np.zeros_like(position))
            moved = move(key, *nowhere, np.zeros(()), np.array(1))
            return Point(position, *moved[1:3]) if all(np.isfinite(each).all() for each in moved[1:3]) else nowhere

        return point_at


def moving(moves: Moves) -> Callable[[Callable[[Mover], Any]], Any]:
    mover = Mover(moves)
    return lambda task: task(mover)


def points_at(positions: np.ndarray, transport: Transport | None, mover: Mover) -> Point:
    """With a leading axis on each field."""
    return Point(*map(np.array, zip(*map(mover.evaluation(transport), positions), strict=True)))


class Tuner(NamedTuple):
    """Robbins and Monro's search for the step size. Dual averaging strays too far in windows as short as these."""

    log_step: float
    updates: float = 0.0

    def after(self, error: float) -> "Tuner":
        return Tuner(self.log_step - _GAIN * error / (self.updates + 2) ** 0.6, self.updates + 1)


class Leg(NamedTuple):
    """A stretch of one chain. It ends early when its time is up, and the draws do not depend on where that falls."""

    point: Point
    mode: int
    tuner: Tuner
    keys: np.ndarray
    """[iteration, 2]"""
    transports: Sequence[Transport]
    """By mode."""
    may_jump: bool
    depth: int
    target_accept: float | None
    """None once the step size is fixed."""
    seconds: float

    def __call__(self, mover: Mover) -> tuple[Record, Tuner]:
        point, mode, tuner, rows, deadline = self.point, self.mode, self.tuner, [], time.monotonic() + self.seconds
        moves, depth = [*map(mover.transition, self.transports)], np.array(self.depth)
        for key in self.keys:
            step = np.array(math.exp(tuner.log_step))
            moved = moves[mode](key, *point, step, depth)
            point, row = Point(*moved[:3]), dict(zip(STATISTICS, moved[3:], strict=True))
            if self.may_jump and len(moves) > 1:
                point, mode = self._jumped(mover, point, mode, np.random.default_rng(key))
                row["n_steps"] = row["n_steps"] + 1
            rows.append(point._asdict() | row | {"step_size": step, "mode": mode})
            if self.target_accept is not None:
                tuner = tuner.after(self.target_accept - float(np.nan_to_num(row["acceptance_rate"])))
            if time.monotonic() > deadline:
                break
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}, tuner

    def _jumped(self, mover: Mover, point: Point, mode: int, rng: np.random.Generator) -> tuple[Point, int]:
        """A Metropolis step to the same place in another mode's coordinates (Pompe, Holmes and Łatuszyński 2020)."""
        other = int(mode + rng.integers(1, len(self.transports))) % len(self.transports)
        there = mover.evaluation(self.transports[other])(point.position)
        log_volumes = [np.linalg.slogdet(self.transports[each].basis)[1] for each in (mode, other)]
        is_accepted = there.potential - point.potential + log_volumes[0] - log_volumes[1] < rng.exponential()
        return (there, other) if is_accepted else (point, mode)
