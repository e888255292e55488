"""Coordinates in which the posterior is close to a standard normal, which is where NUTS is quickest.

None of this changes the posterior: a poor choice only costs time.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from calib.inference.funnels import Funnels

MOST_SOFT_DIRECTIONS = 48
_TERMS_FOR_EACH_COORDINATE = 16
_LEAST_BEND = 0.02
_MOST_BENDERS = 7


class Shear(NamedTuple):
    """position = centre + basis @ (u + bends), where each coordinate's bend is a polynomial in those before it.

    The data pin down R in lockdown far better than its causes, so the posterior is a thin, curved ridge. This
    straightens it. Being triangular, it has a constant Jacobian. With `funnels`, u is narrowed by them first.
    """

    centre: np.ndarray
    basis: np.ndarray
    places: np.ndarray
    """[term, 3]: the coordinate that is bent, and the two whose product bends it."""
    coefficients: np.ndarray
    """[term]. Their number is fixed by the size, so that one compiled program serves any shear."""
    benders: np.ndarray
    """The few coordinates that bend the others most."""
    cubic: np.ndarray
    """[coordinate, monomial of the benders, up to the third degree]"""
    funnels: Funnels | None = None

    @classmethod
    def linear(cls, centre: np.ndarray, basis: np.ndarray) -> "Shear":
        terms = _TERMS_FOR_EACH_COORDINATE * len(centre)
        benders = np.arange(min(_MOST_BENDERS, max(len(centre) // 2, 1)), dtype=np.int32)
        cubic = np.zeros((len(centre), len(_monomials(len(benders)))))
        return cls(centre, basis, np.zeros((terms, 3), np.int32), np.zeros(terms), benders, cubic)

    def bent(self, third_derivatives: np.ndarray) -> "Shear":
        """From those of the potential along the basis, `[any direction, soft direction, soft direction]`."""
        bent, one, other = np.indices(third_derivatives.shape)
        sizes = -third_derivatives * np.where(one == other, 0.5, 1) * ((other <= one) & (one < bent))
        largest = np.argsort(-np.abs(sizes), axis=None, kind="stable")[: len(self.coefficients)]
        largest = largest[np.abs(sizes.flat[largest]) > _LEAST_BEND]
        shear = self.linear(self.centre, self.basis)
        shear.places[: len(largest)] = np.column_stack(np.unravel_index(largest, sizes.shape))
        shear.coefficients[: len(largest)] = sizes.flat[largest]
        bending = (np.abs(sizes).sum(axis=1) + np.abs(sizes).sum(axis=2)).max(axis=0)
        shear.benders[:] = np.argsort(-bending, kind="stable")[: len(shear.benders)]
        return shear

    def refined(self, points: np.ndarray, gradients: np.ndarray) -> "Shear":
        """At `points`, which are 0 but for the benders, a later coordinate's gradient is its gap to the ridge."""
        monomials = self._monomials_at(points)
        weights = 1 / np.sqrt(1 + (gradients**2).max(axis=1, keepdims=True))  # far off it, that is no longer so
        off = np.linalg.lstsq(monomials * weights, gradients * weights, rcond=None)[0].T
        off[: self.benders.max() + 1] = 0
        return self._replace(cubic=self.cubic - off)

    def _monomials_at(self, straightened: Any) -> Any:
        benders = straightened[..., self.benders]
        factors = _monomials(len(self.benders))
        one, two, three = (benders[..., np.maximum(each, 0)] * (each >= 0) + (each < 0) for each in factors.T)
        return one * two * three

    def traced_position(self, straightened: Any) -> tuple[Any, Any]:
        """With the log of the Jacobian, up to a constant."""
        narrowed, log_jacobian = self.narrowed(straightened)
        bent, one, other = self.places.T
        bends = self.coefficients * narrowed[one] * narrowed[other]
        whitened = narrowed.at[bent].add(bends) + self.cubic @ self._monomials_at(narrowed)
        return self.centre + self.basis @ whitened, log_jacobian

    def narrowed(self, straightened: Any) -> tuple[Any, Any]:
        if self.funnels is None:
            return straightened, 0.0
        places = self.funnels.places
        return self.funnels.narrowed(
            straightened, self.centre[places] + (self.basis[places] * straightened[..., None, None, :]).sum(axis=-1)
        )

    def positions(self, straightened: np.ndarray) -> np.ndarray:
        """[..., coordinate]"""
        narrowed, _ = self.narrowed(straightened)
        return self.centre + np.einsum("...j,ij->...i", narrowed + self._bends(narrowed), self.basis)

    def straightened(self, positions: np.ndarray) -> np.ndarray:
        """The inverse of `positions`. Each round puts at least one more coordinate right."""
        found = whitened = (positions - self.centre) @ np.linalg.inv(self.basis).T
        for _ in self.centre:
            before, found = found, whitened - self._bends(found)
            if np.array_equal(before, found):
                break
        return found if self.funnels is None else self.funnels.opened(found, positions[..., self.funnels.places])

    def as_arguments(self, blank: Funnels | None) -> tuple[np.ndarray, ...]:
        """For a traced program, which takes arrays alone. `blank` stands in if it takes funnels and this has none."""
        return *self[:-1], *(self.funnels or blank or ())

    @classmethod
    def from_arguments(cls, arrays: Sequence[Any]) -> "Shear":
        own = len(cls._fields) - 1
        return cls(*arrays[:own])._replace(funnels=Funnels(*arrays[own:]) if arrays[own:] else None)

    def as_arrays(self) -> dict[str, np.ndarray]:
        own = {name: value for name, value in self._asdict().items() if name != "funnels"}
        return own | (
            {f"funnel_{name}": value for name, value in self.funnels._asdict().items()} if self.funnels else {}
        )

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Shear":
        funnels = Funnels(*(arrays[f"funnel_{name}"] for name in Funnels._fields)) if "funnel_axes" in arrays else None
        return cls(**{name: arrays[name] for name in cls._fields[:-1]}, funnels=funnels)

    def _bends(self, straightened: np.ndarray) -> np.ndarray:
        bends = np.einsum("...m,im->...i", self._monomials_at(straightened), self.cubic)
        for (bent, one, other), coefficient in zip(self.places, self.coefficients, strict=True):
            if coefficient:
                bends[..., bent] += coefficient * straightened[..., one] * straightened[..., other]
        return bends


@cache
def _monomials(count: int) -> np.ndarray:
    """[monomial, 3]: its factors, where -1 stands for none."""
    return np.array(list(combinations_with_replacement(range(-1, count), 3)))


def softest_first(covariance: np.ndarray) -> np.ndarray:
    """A Cholesky factor, pivoted so that each column is for the coordinate least pinned down by those before it."""
    left, basis = covariance.copy(), np.zeros_like(covariance)
    for column in range(len(left)):
        pivot = np.argmax(np.diag(left))
        basis[:, column] = left[:, pivot] / np.sqrt(left[pivot, pivot])
        left -= np.outer(basis[:, column], basis[:, column])
        left[pivot], left[:, pivot] = 0, 0
    return basis


def refit_scale(
    scale: np.ndarray, positions: np.ndarray, gradients: np.ndarray, is_straight: bool = False
) -> np.ndarray:
    """The whitening under which draws and their gradients have the same covariance.

    That is the geometric mean of the draws' covariance and the inverse of the gradients'. For a Gaussian it is
    exact with any sample larger than the dimension. Directions that the sample does not span keep their scale.
    """

    def covariance(whitened: np.ndarray) -> np.ndarray:
        centred = whitened - whitened.mean(axis=0)
        return centred.T @ centred + 2 * np.eye(len(scale))

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T

    of_draws = covariance(np.linalg.solve(scale, np.reshape(positions, (-1, len(scale))).T).T)
    of_gradients = covariance(np.reshape(gradients, (-1, len(scale))) @ scale)
    root = power(of_gradients, 0.5)
    change = power(of_gradients, -0.5) @ power(root @ of_draws @ root, 0.25)

    if is_straight:
        return scale @ change

    # Along a ridge that is still curved the gradients make the posterior look shorter than it is, and NUTS crawls.
    # Directions in which the draws spread more than sampling noise explains are stretched to fit them.
    count = np.size(positions) // len(scale)
    inverse = np.linalg.inv(change)
    variances, directions = np.linalg.eigh(inverse @ of_draws @ inverse.T / (count + 2))
    noise = 1.2 * (1 + np.sqrt(len(scale) / count)) ** 2
    return scale @ change @ (directions * np.sqrt(np.where(variances > noise, variances, 1)))
