"""`calib simulate clusters`. Every run draws its own households and links."""

from itertools import combinations

import numpy as np

from calib.models.network.clusters import spread
from calib.models.network.clusters.rules import layout_of, rules_of
from calib.models.network.random_numbers import root_key
from calib.models.network.runs import Batch, Sketch, named_columns
from calib.models.network.setup import Setup

_ROLES = ("Child", "Adult", "Grandparent")
_LINKS = ("Household", "Cluster", "Extra contact")
_DRAWN_HOUSEHOLDS = 12
_MOST_CURVE_DAYS = 365


class ClustersSimulator:
    runs_sharing_a_network = 1

    def __init__(self, setup: Setup, seed: int) -> None:
        self._layout, self._rules, self._key = layout_of(setup), rules_of(setup), root_key(seed)
        self.batch_size = int(np.clip(30_000 // self._layout.households, 1, 250))

    def run(self, first: int, count: int) -> Batch:
        days = len(self._rules.community) or min(self._rules.days, _MOST_CURVE_DAYS)
        table, by_day, _ = spread.simulate(self._key, first, count, self._layout, self._rules, days)
        outcomes = named_columns(spread.OUTCOMES, table, spread.OUTCOMES[:-1])
        outcomes["infections"] = table[:, :3].sum(axis=1).astype(np.int64)
        curves = dict(zip(spread.CURVES, by_day.swapaxes(0, 1), strict=True))
        by_date = np.stack([curves["infections"], curves.pop("imported")], axis=1) / outcomes["population"].mean()
        return Batch(outcomes, curves | {"ever_infected": curves["infections"].cumsum(axis=1)}, by_date=by_date)

    def sketch(self) -> Sketch:
        count = min(self._layout.households, _DRAWN_HOUSEHOLDS)
        extra = round(self._layout.extra_contacts * (count / self._layout.households) ** 2)
        layout = self._layout._replace(households=count, extra_contacts=extra)
        town, links = spread.network(self._key, 0, layout)
        kinds = {name: links[links[:, 2] == at, :2] for at, name in enumerate(_LINKS)}
        schools = [town.first[school : count : layout.schools] for school in range(layout.schools)]
        kinds["School"] = np.array([pair for children in schools for pair in combinations(children, 2)])
        return Sketch(town.home, np.arange(count) // layout.cluster_size, [_ROLES[each] for each in town.kind], kinds)
