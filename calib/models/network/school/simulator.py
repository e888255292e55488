"""`calib simulate school`. Every run draws its own school."""

import numpy as np

from calib.models.network.random_numbers import root_key
from calib.models.network.runs import Batch, named_columns
from calib.models.network.school import outbreak
from calib.models.network.school.rules import attack_rate_eq4, layout_of, rules_of
from calib.models.network.setup import Setup

_STAGES = ("exposed", "presymptomatic", "symptomatic", "asymptomatic")


class SchoolSimulator:
    runs_sharing_a_network = 1

    def __init__(self, setup: Setup, seed: int) -> None:
        self._layout, self._rules, self._key = layout_of(setup), rules_of(setup), root_key(seed)
        self._attack_rate, self._curve_days = attack_rate_eq4(setup), setup.count("days")
        self.batch_size = int(np.clip(100_000 // (self._layout.rooms * self._layout.children), 1, 250))

    def run(self, first: int, count: int) -> Batch:
        table, by_day, days_closed = outbreak.simulate(
            self._key, first, count, self._layout, self._rules, self._curve_days
        )
        counts = tuple(name for name in outbreak.OUTCOMES if name != "first_secondary_day")
        outcomes = named_columns(outbreak.OUTCOMES, table, counts)
        spread = outcomes["R_index"] > 0
        outcomes |= {
            "infections": table[:, : outbreak.R_INDEX].sum(axis=1).astype(np.int64),
            "no_secondary": (~spread).astype(np.int64),
            "most_rooms_closed": ((days_closed > 0) * np.arange(days_closed.shape[1])).max(axis=1),
            "attack_rate_eq4": np.full(count, self._attack_rate),
        }
        curves = dict(zip(outbreak.CURVES, by_day.swapaxes(0, 1), strict=True)) | {
            "days_with_rooms_closed": days_closed
        }
        # As in the paper's figures, stages are averaged over the runs with secondary spread.
        curves |= {stage: np.where(spread[:, None], curves[stage], np.nan) for stage in _STAGES}
        return Batch(outcomes, curves)
