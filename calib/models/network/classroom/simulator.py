"""`calib simulate classroom`. Every run draws its own class."""

import numpy as np

from calib.models.network.classroom import term
from calib.models.network.classroom.rules import rules_of
from calib.models.network.random_numbers import root_key
from calib.models.network.runs import Batch, named_columns
from calib.models.network.setup import Setup


class ClassroomSimulator:
    batch_size = 250
    runs_sharing_a_network = 1

    def __init__(self, setup: Setup, seed: int) -> None:
        self._rules, self._key = rules_of(setup), root_key(seed)
        self._earlier = rules_of(setup.before.changed(pupils=setup["pupils"])) if setup.before else self._rules

    def run(self, first: int, count: int) -> Batch:
        table, by_day = term.terms(self._key, first, count, self._earlier, self._rules)
        outcomes = named_columns(term.OUTCOMES, table, term.OUTCOMES)
        outcomes["infections"] = outcomes["infections_community"] + outcomes["infections_classroom"]
        if not self._rules.index_case:
            outcomes["R_index"] = np.full(count, np.nan)
        outcomes["student_days_absent"] = outcomes["days_absent"]
        curves = dict(zip(term.CURVES, by_day.swapaxes(0, 1), strict=True))
        by_date = np.stack([curves["infections"], curves.pop("imported")], axis=1) / (self._rules.pupils + 1)
        return Batch(outcomes, curves, by_date=by_date)
