"""A network model at one choice of parameters, as its simulator and its twin both read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calib.errors import InputError, problem
from calib.study.parameters import Settings, split_numbers
from calib.study.priors import quantile


class Term(NamedTuple):
    """The days of a run that goes by the calendar. Day 0 is a Monday."""

    community: np.ndarray
    """[day]: a factor on infection from the community."""
    in_session: np.ndarray
    """[day]: False in a holiday."""
    counted_from: int = 0
    """The days before this only let the school settle, and are in no outcome."""


@dataclass(frozen=True)
class Setup:
    values: Mapping[str, Any]
    """Numbers, words, and lists as text."""
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """The tidy content of each file that a parameter names."""
    term: Term | None = None
    """That of a fit by date, at one draw."""
    is_drawn: bool = False
    """A posterior's tail may pass a chance of 1. That is then taken as 1, where a user's own value is refused."""
    before: "Setup | None" = None
    """What held until `term.counted_from`. Without it, a lax policy gains from infections that are not counted."""

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def count(self, name: str) -> int:
        return int(self.values[name])

    def on(self, name: str) -> bool:
        return self.values[name] == "yes"

    def is_word(self, name: str, word: str) -> bool:
        return isinstance(self.values[name], str) and self.values[name] == word

    def numbers(self, name: str) -> np.ndarray:
        return np.array(split_numbers(self.values[name], name))

    def shares(self, *names: str) -> np.ndarray:
        """These lists end to end, scaled to sum to 1."""
        weights = np.concatenate([self.numbers(name) for name in names])
        if not weights.any():
            raise self.refusal(" and ".join(names), "every share is 0", "Give at least one above 0.")
        return weights / weights.sum()

    def changed(self, **values: Any) -> "Setup":
        return replace(self, values={**self.values, **values})

    def at_draw(self, values: Mapping[str, Any]) -> "Setup":
        return replace(self.changed(**{name: float(each) for name, each in values.items()}), is_drawn=True)

    def over(self, term: Term | None, before: "Setup | None" = None) -> "Setup":
        return replace(self, term=term, before=before and before.over(term))

    @staticmethod
    def refusal(name: str, cause: str, remedy: str) -> InputError:
        return problem(f"the setting of {name}", cause, remedy)


def central_setup(settings: Settings, tables: Mapping[str, pd.DataFrame]) -> Setup:
    """A parameter with a prior takes its median."""
    return Setup({name: settings.word(name) or quantile(settings[name], 0.5) for name in settings.known}, tables)
