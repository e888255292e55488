"""Plain names for the priors and fixed values that a check speaks of."""

import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from calib.report.wording import place
from calib.results.headlines import Headline
from calib.results.result import Result
from calib.study.parameters import known_parameters, read_defaults

_EFFECTS = {
    "age": "the prior on the age profile",
    "weekday_effect": "the prior on weekday effects",
    "study_effect": "the assumption that household studies are alike",
    "compliance_walk": "the assumption that compliance changes gradually",
    "ascertainment_walk": "the assumption that reporting changes gradually",
}


def series(words: Iterable[str]) -> str:
    *first, last = words
    if any(" and " in each or ", " in each for each in (*first, last)):
        return "; ".join([*first, f"and {last}" if first else last])
    return f"{', '.join(first)} and {last}" if first else last


def in_words(headline: Headline) -> str:
    """Its label, for the middle of a sentence."""
    if headline.group:
        return f"{headline.quantity} during “{headline.group}”"
    label = re.sub(r", (.+)", r" (\1)", headline.label)
    label = label[0].lower() + label[1:] if label[1:2].islower() else label
    return "the share " * (headline.quantity == "ever_infected") + label


def short(meaning: str) -> str:
    """Its first sentence, without symbols or asides in brackets."""
    return re.sub(r" \([^()]*\)", "", meaning.split(". ")[0]).replace("`", "")


@cache
def _meanings(file: str, section: str) -> dict[str, str]:
    if section not in read_defaults(file):
        return {}
    return {name: each.label or short(each.meaning) for name, each in known_parameters(file, section).items()}


def parameter_name(result: Result, entry: Mapping[str, Any]) -> str:
    """Of an entry in check.json, without its region."""
    study, name = result._inputs.study, entry["parameter"]
    if entry["data"]:
        kind = next(spec.evidence for spec in study.data if spec.name == entry["data"])
        return f"{_meanings('observation', kind).get(name, name)} ({entry['data']})"
    meanings = _meanings(study.model, "parameters") | {
        f"{section}_{key}": meaning
        for section in ("initial", "compliance_walk")
        for key, meaning in _meanings(study.model, section).items()
    }
    if name.startswith("compliance") and entry["which"].startswith(("in ", "to ")):
        return f"{'Compliance' if name == 'compliance' else 'Change in compliance'} {entry['which']}"
    which = "" if entry["which"] == "by region" else entry["which"]
    return meanings.get(name, name) + f", {which}" * bool(which)


def prior_name(result: Result, entry: Mapping[str, Any]) -> str:
    if not entry["effect"]:
        return f"the prior on “{parameter_name(result, entry)}”"
    return _EFFECTS.get(
        entry["parameter"], f"the assumption that regions are alike in “{parameter_name(result, entry)}”"
    )


def in_regions(result: Result, regions: Iterable[str]) -> str:
    """A phrase to add, which is empty if it would name them all."""
    named, everywhere = [region for region in dict.fromkeys(regions) if region], result._inputs.study.regions or ()
    if len(named) in (0, len(everywhere)):
        return ""
    return f" in {series(map(place, named))}" if len(named) < 4 else f" in {len(named)} of {len(everywhere)} regions"
