"""An epidemic on a pruned network, day by day. Each link that was kept transmits after a generation time of its own."""

import math

import numpy as np

from calib.models.network.bubbles.epidemic import Network
from calib.models.network.random_numbers import NEVER, Key, child, kernel, pick, uniform


@kernel
def by_day(key: Key, network: Network, generation: np.ndarray, hits: np.ndarray, feedback: np.ndarray) -> np.ndarray:
    """[infections, those of them from the mean field, and the hits that they would cause; day], for each person.

    The mean field gives each person `hits[day]` on average, and `feedback[day]` times the network's own pressure.
    """
    people, days, totals = len(network.exposure), len(hits), np.cumsum(generation)
    due, pressure, counts = np.full(people, NEVER), np.zeros(days + len(generation)), np.zeros((3, days))
    for day in range(days):
        luck, position, draws = child(child(key, 0), day), 0.0, 0
        hazard = hits[day] / network.exposure.mean() + feedback[day] * pressure[day]
        while hazard > 0:
            position -= math.log(uniform(luck, draws)) / hazard
            if position >= people:
                break
            person = int(position)
            if uniform(luck, draws + 1) < network.exposure[person] and due[person] > day:
                due[person] = day
                counts[1, day] += 1
            draws += 2
        added = 0.0
        for infector in range(people):
            if due[infector] == day:
                counts[0, day] += 1
                added += network.pressure[infector]
                for person in network.recipients[network.first_link[infector] : network.first_link[infector + 1]]:
                    due[person] = min(due[person], day + pick(child(child(key, 1), infector), person, totals))
        counts[2, day] = added * network.exposure.sum()
        pressure[day : day + len(generation)] += added * generation
    return counts / people
