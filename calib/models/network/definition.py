"""A network model's models/NAME.toml: its parameters, presets, scenarios and outcomes."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

from calib.errors import listing, problem, suggestion
from calib.models import MODELS
from calib.study.parameters import Parameter, Settings, known_parameters, read_defaults
from calib.study.priors import quantile

Choices = Mapping[str, float | str]
CURRENT = "current"
"""The scenario that changes nothing, in every model."""


class Scenario(NamedTuple):
    name: str
    meaning: str
    sets: dict[str, float | str]
    scales: dict[str, float]
    """Factors on parameters, so that a scenario can be relative to a fitted value."""
    circumstances: tuple[str, ...] = ()
    """The parts of its name that are no choice of anyone's. Scenarios are rivals only if they share these."""


class Outcome(NamedTuple):
    label: str
    meaning: str
    headline: bool = False
    """Whether it is a column of the report's first table."""
    percent: bool = False

    @property
    def phrase(self) -> str:
        """The label, for the middle of a sentence."""
        return self.label[0].lower() + self.label[1:] if self.label[1:2].islower() else self.label


@dataclass(frozen=True)
class Definition:
    name: str
    content: dict[str, Any]
    parameters: dict[str, Parameter]
    outcomes: dict[str, Outcome]

    @property
    def baseline(self) -> str:
        return self.content["scenarios"]["names"][0]

    @property
    def headlines(self) -> list[str]:
        return [name for name, outcome in self.outcomes.items() if outcome.headline]

    @property
    def policies(self) -> dict[str, Scenario]:
        """Scenarios that leave the people as they are."""
        entries = {CURRENT: {"meaning": "as things are"}} | self.content["scenarios"].get("policies", {})
        return {
            name: Scenario(name, entry["meaning"], {key: it for key, it in entry.items() if key != "meaning"}, {})
            for name, entry in entries.items()
        }

    def _own(self, given: Mapping[str, Any]) -> str | None:
        """The parameter that describes the user's own people, if one does."""
        for name in self.content["scenarios"].get("own", ()):
            if name in given and not (isinstance(given[name], str) and given[name] == self.parameters[name].default):
                return name
        return None

    def usual(self, given: Mapping[str, Any]) -> str:
        return CURRENT if self._own(given) else self.baseline

    def refuse_unsuited(self, scenarios: list[Scenario], given: Mapping[str, Any]) -> None:
        for scenario in scenarios if (own := self._own(given)) else ():
            if changed := [name for name in self.content["scenarios"]["settled_by_own"] if name in scenario.sets]:
                remedy = f"Choose from {listing(self.policies, 10)}, or change other parameters in one of your own."
                raise problem(f"the scenario {scenario.name}", f"it sets {changed[0]}, which `{own}` settles", remedy)

    def scenarios(self, names: list[str], given: Mapping[str, Any] | None = None) -> list[Scenario]:
        """`all` stands for every named one that suits what is `given`, and a name with `*` for those that match."""
        named = list(self.policies) if self._own(given or {}) else self.content["scenarios"]["names"]
        chosen: dict[str, Scenario] = {}
        for name in names or [self.baseline]:
            pattern = ".*" if name.casefold() == "all" else re.escape(name).replace(r"\*", ".*")
            matching = [each for each in named if re.fullmatch(pattern, each, re.IGNORECASE)]
            chosen |= {scenario.name: scenario for scenario in map(self.scenario, matching or [name])}
        return list(chosen.values())

    def scenario(self, name: str) -> Scenario:
        """A name is parts joined by dashes. Each part is a number for a parameter, or one of some words."""
        if policy := self.policies.get(name.strip().casefold()):
            return policy
        grammar = self.content["scenarios"]
        patterns = [
            "(?:-({})){}".format("|".join(part.get("words", [r"\d{1,6}"])), "?" * part.get("optional", False))
            for part in grammar["parts"]
        ]
        match = re.fullmatch("".join(patterns), "-" + name.strip().replace(":", "-"), re.IGNORECASE)
        if not match:
            remedy = f"{suggestion(name, [*grammar['names'], *self.policies])} `calib describe {self.name}` lists them."
            raise problem(self.name, f"there is no scenario '{name}'", remedy)
        words, meanings, circumstances = [], [], []
        sets: dict[str, float | str] = {}
        scales: dict[str, float] = {}
        for part, text in zip(grammar["parts"], match.groups(), strict=True):
            if text is None:
                sets |= part.get("otherwise", {})
                continue
            if "number" in part:
                word, entry = str(int(text)), {"meaning": part["meaning"].format(int(text)), part["number"]: int(text)}
            else:
                word = next(word for word in part["words"] if word.casefold() == text.casefold())
                entry = dict(part["words"][word])
            words.append(word)
            circumstances += [word] * part.get("circumstance", False)
            meanings.append(entry.pop("meaning"))
            scales |= entry.pop("scale", {})
            sets |= entry
        return Scenario("-".join(words), ", ".join(meanings), sets, scales, tuple(circumstances))

    def settings(self, scenario: Scenario, given: Choices, where: str, beneath: Choices | None = None) -> Settings:
        """From the bottom up: the defaults, `beneath`, the scenario, and what was `given`."""
        values = {name: parameter.default for name, parameter in self.parameters.items()}
        values = self._laid_over(values, beneath or {}, where)
        values = self._laid_over(values, scenario.sets, f"the scenario {scenario.name}")
        scaled = {name: factor for name, factor in scenario.scales.items() if name not in given}
        settings = Settings(self.parameters, self._laid_over(values, given, where), where)
        values = settings.as_written() | {name: quantile(settings[name], 0.5) * by for name, by in scaled.items()}
        return Settings(self.parameters, values, where)

    def unscaled(self, scenario: str | None, stated: Choices) -> Choices:
        """A study's values are those of its own scenario. Others scale from what they would be without its factors."""
        scales = {name: by for name, by in self.scenario(scenario or self.baseline).scales.items() if name in stated}
        settings = Settings(self.parameters, stated, "[parameters]")
        return {**stated, **{name: quantile(settings[name], 0.5) / by for name, by in scales.items()}}

    def _laid_over(self, values: Choices, layer: Choices, where: str) -> dict[str, float | str]:
        """A layer that chooses another preset brings that preset's values, under its own."""
        self._refuse_other_models_parameters(layer, where)
        checked, result = Settings(self.parameters, layer, where).as_written(), dict(values)
        for name, presets in self.content.get("presets", {}).items():
            if name in layer and checked[name] != values[name]:
                result |= {each: self.parameters[each].default for each in presets.get(values[name], {})}
                result |= presets.get(checked[name], {})
        return result | {name: checked[name] for name in layer}

    def _refuse_other_models_parameters(self, layer: Choices, where: str) -> None:
        """The nearest spelling would mean something else."""
        for name in (name for name in layer if name not in self.parameters):
            if others := [model for model in MODELS if name in read_defaults(model)["parameters"]]:
                cause = f"{self.name} has no parameter '{name}', which belongs to {listing(others)}"
                raise problem(where, cause, f"Leave it out. `calib describe {self.name}` lists this model's own.")

    def refuse_masked(self, scenarios: list[Scenario], given: Choices) -> None:
        """A setting that overrides what tells the scenarios apart would compare a thing with itself."""
        for name in given:
            if len({(each.sets.get(name), each.scales.get(name)) for each in scenarios}) > 1:
                cause = f"it would override what differs between {listing((each.name for each in scenarios), 3)}"
                raise problem(f"--set {name}", cause, "Leave it out, or compare scenarios that agree on it.")


@cache
def definition_of(model: str) -> Definition:
    content = read_defaults(model)
    outcomes = {name: Outcome(**entry) for name, entry in content["outcomes"].items()}
    return Definition(model, content, known_parameters(model), outcomes)
