"""What a worker does for a fit. It needs only the traced transition, and nothing of the model."""

import copy
import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from calib.execution.programs import Program
from calib.inference.funnels import Funnels
from calib.inference.reparameterisation import Shear

MAX_TREE_DEPTH = 9
WALL = 1e30
"""The potential where the model cannot be evaluated."""
STATISTICS = ("energy", "diverging", "acceptance_rate", "n_steps")
"""Under ArviZ's names."""

Record = dict[str, np.ndarray]
"""[iteration, ...], for each field of `Point` and each statistic."""


class Point(NamedTuple):
    position: np.ndarray
    potential: np.ndarray
    gradient: np.ndarray


class Moves(NamedTuple):
    program: Program
    funnels: Funnels | None
    """Blank ones, for a shear that has none where the program takes some."""


class Mover:
    def __init__(self, moves: Moves) -> None:
        self.move, self._funnels = moves.program.load(), moves.funnels

    def arguments(self, shear: Shear) -> tuple[np.ndarray, ...]:
        return shear.as_arguments(self._funnels)

    def given(self, data: Sequence[np.ndarray]) -> "Mover":
        """For a program that takes data. It is not compiled again."""
        other = copy.copy(self)
        other.move = partial(self.move, *data)
        return other

    def point_at(self, position: np.ndarray, shear: Shear | None = None) -> Point:
        """Its potential is `WALL` where that or the gradient is not finite.

        One step of length 0 from an infinitely bad point is always accepted, and lands with its gradient. That
        spares compiling the model a second time, which would take as long as a short fit.
        """
        identity, nowhere = np.eye(len(position)), Point(position, np.array(WALL), np.zeros_like(position))
        shear = shear or Shear.linear(nowhere.gradient, identity)
        standing = identity, identity, np.zeros(()), np.array(True)
        moved = self.move(np.zeros(2, np.uint32), *nowhere, *standing, *self.arguments(shear))
        return Point(position, *moved[1:3]) if all(np.isfinite(each).all() for each in moved[1:3]) else nowhere


def moving(moves: Moves) -> Callable[[Callable[[Mover], Any]], Any]:
    mover = Mover(moves)
    return lambda task: task(mover)


def points_at(positions: np.ndarray, shear: Shear | None, mover: Mover) -> Point:
    """With a leading axis on each field."""
    return Point(*map(np.array, zip(*(mover.point_at(position, shear) for position in positions), strict=True)))


class Tuner(NamedTuple):
    """Dual averaging of the log step size, with the constants of Hoffman and Gelman (2014)."""

    log_step: float
    mean_log_step: float
    centre: float
    mean_error: float = 0.0
    updates: float = 0.0

    @classmethod
    def starting_at(cls, step_size: float) -> "Tuner":
        return cls(*[math.log(step_size)] * 3)

    def after(self, error: float) -> "Tuner":
        count = self.updates + 1
        mean_error = self.mean_error + (error - self.mean_error) / (count + 10)
        log_step = self.centre - math.sqrt(count) / 0.05 * mean_error
        mean_log_step = self.mean_log_step + count**-0.75 * (log_step - self.mean_log_step)
        return Tuner(log_step, mean_log_step, self.centre, mean_error, count)


class Leg(NamedTuple):
    """A stretch of one chain. It ends early when its time is up, and the draws do not depend on where that falls."""

    point: Point
    tuner: Tuner
    keys: np.ndarray
    """[iteration, 2]"""
    shear: Shear
    scale: np.ndarray
    inverse: np.ndarray
    target_accept: float | None
    """None once the step size is fixed."""
    seconds: float

    def __call__(self, mover: Mover) -> tuple[Record, Tuner]:
        point, tuner, rows, deadline = self.point, self.tuner, [], time.monotonic() + self.seconds
        shear = mover.arguments(self.shear)
        for key in self.keys:
            step = np.array(math.exp(tuner.log_step))
            moved = mover.move(key, *point, self.scale, self.inverse, step, np.array(False), *shear)
            rows.append(dict(zip((*Point._fields, *STATISTICS, "step_size"), (*moved, step), strict=True)))
            point = Point(*moved[:3])
            if self.target_accept is not None:
                tuner = tuner.after(self.target_accept - float(np.nan_to_num(rows[-1]["acceptance_rate"])))
            if time.monotonic() > deadline:
                break
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}, tuner
