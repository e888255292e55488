"""What the joint model needs from each set of data."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from jax import Array

from calib.models.protocol import Latent, Values
from calib.tables.inputs import Dataset

Draws = Mapping[str, np.ndarray]
"""Values by name, with draws on the first axis."""
Data = Any
"""An array like a stream's `observed`, which may be traced."""


class Stream(ABC):
    labels: pd.DataFrame
    """What each of the `observed` values is of."""
    observed: np.ndarray
    repeats: np.ndarray | None = None
    """How many observations share each term of the log-likelihood, if not one each."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.dims: dict[str, tuple[str, ...]] = {}
        """Of each of its parameters, after stacking with other streams: the first runs over those streams."""
        self.coords: dict[str, list[str]] = {}
        self.filled: dict[str, object] = {}
        """Keys of its [[data]] entry, with the values in force."""

    def sample(self) -> Values:
        return {}

    def with_future(self, own: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Draws from a fit on a shorter frame, with whatever drifts walking on to the end of this one."""
        return dict(own)

    def log_likelihood(self, own: Values, latent: Latent) -> Array:
        """[term]"""
        return self.log_likelihood_of(self.observed, own, latent)

    def log_likelihood_of(self, data: Data, own: Values, latent: Latent) -> Array:
        """[term], had these been observed. Call it on what `for_any_data` gives."""
        raise NotImplementedError

    def for_any_data(self) -> "Stream":
        """The same design, as a stream whose `replicate` gives all that its likelihood needs."""
        return self

    @abstractmethod
    def expect(self, own: Values, latent: Latent) -> Array:
        """What `replicate` needs from the model."""

    @abstractmethod
    def replicate(self, own: Draws, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """[draw, row]: new data like `observed`."""

    def describe_term(self, term: int) -> str:
        labels = (str(label).removesuffix(" 00:00:00") for label in self.labels.iloc[term])
        return ", ".join([str(self.dataset.spec.name), *filter(None, labels)])
