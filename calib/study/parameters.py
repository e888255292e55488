"""A model's parameters: its defaults from models/NAME.toml, with the study's choices laid over them."""

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import PurePath
from typing import Any

from calib.bundled import bundled
from calib.errors import InputError, problem, suggestion
from calib.study.priors import Prior, Setting, parse_prior

_SWITCHES = dict.fromkeys(("true", "on", "1", "1.0"), "yes") | dict.fromkeys(("false", "off", "0", "0.0"), "no")


@dataclass(frozen=True)
class Parameter:
    """One entry of a defaults file."""

    meaning: str
    default: float | str
    source: str
    range: tuple[float, float] | None = None
    """None for a parameter that takes only words."""
    above_low: bool = False
    """Whether a fixed value must be strictly above the range's low end."""
    words: tuple[str, ...] = ()
    fixed_only: bool = False
    whole: bool = False
    listed: bool = False
    """Whether it is several numbers, each in `range`. They are kept as text."""
    table: str | None = None
    """The kind of file that it names, if it names one."""
    label: str | None = None
    """For the report, if its name will not do."""
    prior: str | None = None
    """Takes the place of the default in a study that has any of the data in `informed_by`."""
    informed_by: tuple[str, ...] = ()
    by_region: bool = False
    """For a registered model: whether each region has a value of its own."""

    @property
    def allowed(self) -> str:
        low, high = self.range or (-math.inf, math.inf)
        limits = [f"{'above' if self.above_low else 'at least'} {low:g}"] * (low > -math.inf)
        return " and ".join(limits + [f"at most {high:,.10g}"] * (high < math.inf)) or "of any size"

    def read(self, value: float | str, where: str) -> Setting | str:
        if self.table and not isinstance(value, str | float | int):
            return value.name if isinstance(value, PurePath) else "DataFrame"
        word = _SWITCHES.get(str(value).strip().casefold()) if "yes" in self.words else None
        if (word := word or str(value).strip().casefold()) in self.words:
            return word
        if self.table:
            return str(value)
        if self.range is None:
            raise problem(where, f"'{value}' is not an option", suggestion(str(value), self.words))
        (low, high), allowed = self.range, self.allowed
        if self.listed:
            return ", ".join(f"{self._number(each, where):.10g}" for each in split_numbers(value, where))
        if not isinstance(value, str | Real):
            raise problem(where, f"a {type(value).__name__} will not do", f"Give a number {allowed}.")
        if not isinstance(value, str):
            return self._number(value, where)
        if self.fixed_only or self.whole:
            also = f" It can also be: {', '.join(self.words)}." if self.words else ""
            cause = f"'{value}' is not a number, and this cannot be fitted"
            raise problem(where, cause, f"Give a number {allowed}, without quotes.{also}")
        try:
            prior = parse_prior(value)
        except ValueError as error:
            also = f" It can also be: {', '.join(self.words)}." if self.words else ""
            raise InputError(f"{where}: {error}{also}") from None
        # A limit of hundreds is there to catch slips, and a prior's far tail may pass it.
        if prior.quantile(0) < low - 1e-9 or prior.quantile(1 - 1e-9 * (high >= 100)) > high + 1e-9:
            bounds = f"low={low:g}" + (f", high={high:g}" if high < math.inf else "")
            raise problem(
                where,
                f"{prior} allows values that are not {allowed}",
                f"Use a prior that stays in range, such as TruncatedNormal(loc, scale, {bounds}).",
            )
        return prior

    def _number(self, value: float, where: str) -> float:
        assert self.range is not None
        low, high = self.range
        if not (math.isfinite(value) and low <= value <= high) or (self.above_low and value == low):
            raise problem(where, f"{value:g} is out of range", f"Give a number {self.allowed}.")
        if self.whole and value != int(value):
            raise problem(where, f"{value:g} is not a whole number", f"Give a whole number {self.allowed}.")
        return float(value)


def split_numbers(value: float | str, where: str) -> list[float]:
    try:
        return [float(each) for each in re.split(r"[,;\s]+", str(value).strip(" []()"))]
    except ValueError:
        raise problem(where, f"'{value}' is not a list of numbers", "Write it as 0.5, 1, 1.") from None


def as_setting(value: Any) -> Any:
    """Python's and TOML's own booleans and lists, as the text that stands for them."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1:
        return ", ".join(map(str, value))
    return value


class Settings:
    """Checked values by parameter name."""

    def __init__(self, known: Mapping[str, Parameter], given: Mapping[str, float | str], where: str) -> None:
        for name in given:
            if name not in known:
                raise problem(where, f"there is no parameter '{name}'", suggestion(name, known))
        self.known = known
        self.where = where
        self._values = {
            name: parameter.read(given.get(name, parameter.default), f"{where}, {name}")
            for name, parameter in known.items()
        }

    def __getitem__(self, name: str) -> Setting:
        value = self._values[name]
        assert not isinstance(value, str), name
        return value

    def number(self, name: str) -> float:
        value = self._values[name]
        assert isinstance(value, float), name
        return value

    def word(self, name: str) -> str | None:
        value = self._values[name]
        return value if isinstance(value, str) else None

    def priors(self) -> dict[str, Prior]:
        return {name: value for name, value in self._values.items() if isinstance(value, Prior)}

    def settle_auto(self, **choices: float | str) -> "Settings":
        """Replace the word "auto", which stands for a default that depends on the rest of the study."""
        settled = {name: choice for name, choice in choices.items() if self.word(name) == "auto"}
        return Settings(self.known, self.as_written() | settled, self.where)

    def as_written(self) -> dict[str, float | str]:
        return {name: v.text if isinstance(v, Prior) else v for name, v in self._values.items()}


def read_defaults(name: str) -> dict[str, Any]:
    return tomllib.loads((bundled("models") / f"{name}.toml").read_text(encoding="utf-8"))


def known_parameters(name: str, section: str = "parameters") -> dict[str, Parameter]:
    return parameters_in(read_defaults(name), section)


def parameters_in(defaults: Mapping[str, Any], section: str = "parameters") -> dict[str, Parameter]:
    """An entry may build on its namesake in another file (`extends`) or another section (`like`)."""
    known = {}
    for key, stated in defaults.get(section, {}).items():
        entry = dict(stated)
        if other := entry.pop("extends", None):
            entry = read_defaults(other)[section][key] | entry
        if other := entry.pop("like", None):
            entry = defaults[other][key] | entry
        fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()}
        known[key] = Parameter(**fields)
    return known
