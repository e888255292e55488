"""What an earlier fit tells a refit about where to start. A poor guess costs time, and changes no posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calib.errors import problem

GROUP = "unconstrained_posterior"
"""Of posterior.nc."""
_LEAST_SHARED = 0.5


class Earlier(NamedTuple):
    origin: str
    labels: list[str]
    positions: np.ndarray
    """[draw, coordinate]"""

    def laid_over(self, labels: Sequence[str], prior: np.ndarray) -> np.ndarray:
        """[draw, coordinate of `labels`]. Coordinates that it lacks, such as a walk's new steps, are the prior's."""
        places = {label: at for at, label in enumerate(self.labels)}
        shared = [at for at, label in enumerate(labels) if label in places]
        if len(shared) < _LEAST_SHARED * len(labels):
            cause = f"it has only {len(shared)} of this fit's {len(labels)} parameters, so it is no place to start"
            raise problem(self.origin, cause, "Give an earlier result of the same study, or leave out --warm-start.")
        draws = self.positions[np.linspace(0, len(self.positions) - 1, len(prior)).round().astype(int)]
        guess = prior.copy()
        guess[:, shared] = draws[:, [places[labels[at]] for at in shared]]
        return guess
