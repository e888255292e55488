"""What each term of a stored log-likelihood is of, so that two fits can be compared observation by observation."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Terms:
    kind: str
    """Data of one kind can be the same observations."""
    rows: pd.DataFrame
    """One for each term, in order."""

    def mismatch(self, theirs: Self, order: np.ndarray) -> str:
        """How they differ though their `rows` match. `order` has the place of each of ours among theirs."""
        return ""

    def regrouping(self, theirs: Self, order: np.ndarray) -> np.ndarray | None:
        """What to add to their terms so that they are of the same events as ours, or None if nothing would do."""
        return np.zeros(len(order))
