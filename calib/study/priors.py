"""Priors written as text, such as "Beta(6, 12)". They are parsed, never evaluated."""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy import stats

from calib.errors import suggestion


class _Family(NamedTuple):
    arguments: tuple[str, ...]
    """NumPyro's names, in NumPyro's order."""
    twin: Callable[..., Any]
    """The same distribution in SciPy, which checks arguments and gives quantiles without compiling."""
    optional: tuple[str, ...] = ()


def _truncated_normal(loc: float, scale: float, low: float = -math.inf, high: float = math.inf) -> Any:
    return stats.truncnorm((low - loc) / scale, (high - loc) / scale, loc, scale)


_FAMILIES = {
    "Beta": _Family(
        ("concentration1", "concentration0"),
        lambda concentration1, concentration0: stats.beta(concentration1, concentration0),
    ),
    "Cauchy": _Family(("loc", "scale"), stats.cauchy),
    "Exponential": _Family(("rate",), lambda rate: stats.expon(scale=1 / rate)),
    "Gamma": _Family(("concentration", "rate"), lambda concentration, rate: stats.gamma(concentration, scale=1 / rate)),
    "HalfCauchy": _Family(("scale",), stats.halfcauchy),
    "HalfNormal": _Family(("scale",), stats.halfnorm),
    "InverseGamma": _Family(
        ("concentration", "rate"), lambda concentration, rate: stats.invgamma(concentration, scale=rate)
    ),
    "Laplace": _Family(("loc", "scale"), stats.laplace),
    "LogNormal": _Family(("loc", "scale"), lambda loc, scale: stats.lognorm(scale, scale=math.exp(loc))),
    "LogUniform": _Family(("low", "high"), lambda low, high: stats.loguniform(low, high)),
    "Logistic": _Family(("loc", "scale"), stats.logistic),
    "Normal": _Family(("loc", "scale"), stats.norm),
    "StudentT": _Family(("df", "loc", "scale"), stats.t),
    "TruncatedNormal": _Family(("loc", "scale"), _truncated_normal, optional=("low", "high")),
    "Uniform": _Family(("low", "high"), lambda low, high: stats.uniform(low, high - low)),
    "Weibull": _Family(
        ("scale", "concentration"), lambda scale, concentration: stats.weibull_min(concentration, scale=scale)
    ),
}


@dataclass(frozen=True)
class Prior:
    family: str
    arguments: tuple[tuple[str, float], ...]
    text: str

    def quantile(self, probability: float) -> float:
        return float(self.in_scipy().ppf(probability))

    def in_scipy(self) -> Any:
        return _FAMILIES[self.family].twin(**dict(self.arguments))

    def __str__(self) -> str:
        return self.text


Setting = float | Prior
"""A number fixes a parameter; a prior has it fitted."""


def quantile(setting: Setting, probability: float) -> float:
    return setting.quantile(probability) if isinstance(setting, Prior) else setting


def parse_prior(text: str) -> Prior:
    """Raises ValueError with the cause and the remedy."""
    name, positional, named = _split_call(text.strip())
    if name not in _FAMILIES:
        raise ValueError(f"'{name}' is not a known distribution. {suggestion(name, _FAMILIES)}")
    family = _FAMILIES[name]
    names = family.arguments + family.optional
    usage = f"Write {name}({', '.join([*family.arguments, *(f'{key}=...' for key in family.optional)])})."
    arguments = dict(zip(names, positional, strict=False)) | named
    if len(arguments) != len(positional) + len(named) or not {*family.arguments} <= {*arguments} <= {*names}:
        raise ValueError(f"'{text}' has the wrong arguments. {usage}")
    prior = Prior(name, tuple(arguments.items()), text.strip())
    try:
        spread = prior.quantile(0.75) - prior.quantile(0.25)
    except ArithmeticError:
        spread = math.nan
    if not 0 < spread < math.inf:
        raise ValueError(
            f"'{text}' is not a proper distribution. {usage} Scales, rates and concentrations must be "
            "above 0, and low below high."
        )
    return prior


def _split_call(text: str) -> tuple[str, list[float], dict[str, float]]:
    unreadable = ValueError(
        f"'{text[:80]}' is neither a number nor a prior. Write a number without quotes, or a "
        'distribution with plain numbers in it, such as "Beta(6, 12)".'
    )
    try:
        call = ast.parse(text[:300].removeprefix("dist."), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise unreadable
        positional = [_number(node) for node in call.args]
        return call.func.id, positional, {str(item.arg): _number(item.value) for item in call.keywords}
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError, MemoryError):
        raise unreadable from None


def _number(node: ast.expr) -> float:
    value = ast.literal_eval(node)
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(value)
    return float(value)
