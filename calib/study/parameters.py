"""A model's parameters: its defaults from models/NAME.toml, with the study's choices laid over them."""

import math
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from numbers import Real
from pathlib import PurePath
from typing import Any

from calib.ages import EVERYONE
from calib.bundled import bundled
from calib.errors import InputError, listing, problem, suggestion
from calib.study.by_age import ByAge, read_by_age
from calib.study.priors import Prior, Setting, parse_prior

_SWITCHES = dict.fromkeys(("true", "on", "1", "1.0"), "yes") | dict.fromkeys(("false", "off", "0", "0.0"), "no")


@dataclass(frozen=True)
class Parameter:
    """One entry of a defaults file."""

    meaning: str
    default: Any = None
    """A number, a prior, a word or a table by age. None if only the pathogen can say, and it does not."""
    source: str = ""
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
    by_age: bool = False
    """Whether it may be a table of ages."""
    from_pathogen: bool = False
    """Whether the pathogen's value, if it has one, is the default."""

    @property
    def allowed(self) -> str:
        low, high = self.range or (-math.inf, math.inf)
        limits = [f"{'above' if self.above_low else 'at least'} {low:g}"] * (low > -math.inf)
        return " and ".join(limits + [f"at most {high:,.10g}"] * (high < math.inf)) or "of any size"

    def read(self, value: Any, where: str) -> Setting | str | ByAge:
        if not isinstance(value, Mapping):
            return self.read_one(value, where)
        if not self.by_age:
            raise problem(where, "this cannot differ by age", "Give one value, and not a table.")
        return read_by_age(value, replace(self, words=()).read_one, where)  # type: ignore[arg-type]

    def read_one(self, value: float | str, where: str) -> Setting | str:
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
        if isinstance(value, bool) or not isinstance(value, str | Real):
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


def as_text(value: Any) -> str:
    """A value as it was written, for readers."""
    if isinstance(value, Mapping):
        return "; ".join(f"{ages}: {as_text(each)}" for ages, each in value.items())
    return value if isinstance(value, str) else "not given" if value is None else f"{value:g}"


class Settings:
    """Checked values by parameter name."""

    def __init__(self, known: Mapping[str, Parameter], given: Mapping[str, Any], where: str) -> None:
        for name in given:
            if name not in known:
                raise problem(where, f"there is no parameter '{name}'", suggestion(name, known))
        if lacking := [name for name, each in known.items() if each.default is None and name not in given]:
            raise problem(where, f"the pathogen's file gives no {listing(lacking)}", "Give a value here, or there.")
        self.known = known
        self.where = where
        self._values = {
            name: parameter.read(given.get(name, parameter.default), f"{where}, {name}")
            for name, parameter in known.items()
        }

    def __getitem__(self, name: str) -> Setting:
        value = self._values[name]
        assert not isinstance(value, str | ByAge), name
        return value

    def by_age(self, name: str) -> ByAge:
        value = self._values[name]
        return value if isinstance(value, ByAge) else ByAge((EVERYONE,), (self[name],))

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
        return self.changed(**settled)

    def changed(self, **values: Any) -> "Settings":
        return Settings(self.known, self.as_written() | values, self.where)

    def as_written(self) -> dict[str, Any]:
        return {
            name: value.text if isinstance(value, Prior) else value.as_written() if isinstance(value, ByAge) else value
            for name, value in self._values.items()
        }


def read_defaults(name: str) -> dict[str, Any]:
    return tomllib.loads((bundled("models") / f"{name}.toml").read_text(encoding="utf-8"))


@cache
def _extended(name: str) -> Mapping[str, Any]:
    """Hundreds of entries extend one file's, and none changes it."""
    return read_defaults(name)


def known_parameters(name: str, section: str = "parameters") -> dict[str, Parameter]:
    return parameters_in(read_defaults(name), section)


def parameters_in(
    defaults: Mapping[str, Any], section: str = "parameters", format: int = 1, pathogen: Mapping[str, Any] | None = None
) -> dict[str, Parameter]:
    """An entry may build on its namesake in another file (`extends`) or another section (`like`).

    What it has under `format_1` holds in that format. `pathogen` is that section of a pathogen's file.
    """
    known = {}
    for key, stated in defaults.get(section, {}).items():
        entry = dict(stated)
        if other := entry.pop("extends", None):
            entry = _extended(other)[section][key] | entry
        if other := entry.pop("like", None):
            entry = defaults[other][key] | entry
        earlier = entry.pop("format_1", {})
        entry |= earlier if format == 1 else {}
        if entry.get("from_pathogen") and (own := (pathogen or {}).get(key)):
            entry |= {"default": own["value"], "source": own["source"]}
        fields: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()}
        known[key] = Parameter(**fields)
    return known
