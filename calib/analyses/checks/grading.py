"""The check's verdicts, and what the answers rest on, for a reader who is no statistician."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from calib.analyses.checks import fixed_values
from calib.analyses.checks.autocorrelation import SOME_SIGN
from calib.analyses.checks.fixed_values import Judgement
from calib.analyses.checks.prior_sensitivity import MOST_SENSITIVITY
from calib.analyses.headlines import Cell, Headline, draws_of, headlines
from calib.analyses.naming import in_regions, in_words, parameter_name, prior_name, series
from calib.results.result import Result
from calib.text import place

LITTLE_WEIGHT, MOST_WEIGHT = 1 / 4, 2 / 3
"""Of the priors in a result: under the first it rests on the data, and over the second on them."""
DATA, BOTH, PRIORS, FIXED = "Mainly the data", "Data and priors", "Mainly priors", "An assumption"
_OPENINGS = {
    DATA: "If the fixed values are right, these rest on the data, and little on the priors",
    BOTH: "These rest on the data and the priors together",
    PRIORS: "These rest mainly on the priors",
    FIXED: "These were assumed, and not estimated",
}

Entry = dict[str, Any]


class Row(NamedTuple):
    label: str
    priors: Judgement
    fixed_values: Judgement | None


class Evidence(NamedTuple):
    findings: list[str]
    untested: str
    rows: list[Row]
    uninformed: list[str]


def evidence_of(result: Result) -> Evidence | None:
    if not (result.converged and result.check and "sensitivity" in result.check):
        return None
    entries = {cell_of(entry): entry for entry in result.check["sensitivity"]}
    rows, graded = [], {grade: list[str]() for grade in _OPENINGS}
    for headline, cells in headlines(result).items():
        if not (found := [entries[cell] for cell in cells if cell in entries]):
            priors = Judgement(FIXED, "The study's fixed values settle it.", True)
            graded[FIXED].append(in_words(headline))
        else:
            priors = _judged(result, headline, found)
            where = in_regions(result, (each["region"] for each in found if _grade(each) == priors.verdict))
            graded[priors.verdict].append(in_words(headline) + where)
        rows.append(Row(headline.label, priors, fixed_values.judged(result, headline, cells)))
    findings = [f"{_OPENINGS[grade]}: {series(labels)}." for grade, labels in graded.items() if labels]
    findings += fixed_values.findings(result)
    return Evidence(findings, fixed_values.untested(result), rows, list(_uninformed(result)))


def cell_of(entry: Entry) -> Cell:
    return Cell(*(entry[field] for field in Cell._fields))


def _grade(entry: Entry) -> str:
    if entry["prior_weight"] > MOST_WEIGHT:
        return PRIORS
    return DATA if entry["prior_weight"] < LITTLE_WEIGHT and entry["prior"] < MOST_SENSITIVITY else BOTH


def _judged(result: Result, headline: Headline, entries: list[Entry]) -> Judgement:
    """The verdict is that of most regions, or in a tie the less flattering."""
    counts = Counter(map(_grade, entries))
    verdict = max((PRIORS, BOTH, DATA), key=counts.__getitem__)
    weights = [entry["prior_weight"] for entry in entries]
    least, most = (f"{round(20 * weight) / 20:.0%}" for weight in (min(weights), max(weights)))
    share = "Almost none" if most == "0%" else f"About {most}" if least == most else f"{least} to {most}"
    words = [f"{share} of its uncertainty comes from priors{', depending on the region' * (least != most)}."]
    worst = max(entries, key=lambda entry: (_grade(entry) != DATA, entry["prior_weight"]))
    if _grade(worst) != DATA and worst["prior_weight"] < LITTLE_WEIGHT:
        words.append("But they pull against the data, so stricter ones would move it.")
    if _grade(worst) != DATA and worst["priors"]:
        first = worst["priors"][0]
        move = np.sqrt(first["weight"]) * draws_of(result, cell_of(worst)).std()
        amount = np.format_float_positional(move * (100 if headline.percent else 1), 1, fractional=False, trim="-")
        unit = f" percentage point{'s' * (amount != '1')}" * headline.percent
        where = f" in {place(worst['region'])}" * (len(entries) > 1)
        words.append(
            f"What matters most is {prior_name(result, first)}: a plausible change in that moves the result by about "
            f"{amount}{unit}{where}."
        )
    for other in (grade for grade in counts if grade != verdict):
        where = in_regions(result, (entry["region"] for entry in entries if _grade(entry) == other))
        words.append(f"The verdict{where} is “{other.lower()}”.")
    return Judgement(verdict, " ".join(words), verdict != DATA)


def _uninformed(result: Result) -> Iterator[str]:
    assert result.check
    regions: dict[str, list[str]] = {}
    for entry in result.check["parameters"]:
        if entry["uninformed"]:
            regions.setdefault(parameter_name(result, entry), []).append(entry["region"])
    for name, where in regions.items():
        yield name + ("," + phrase if (phrase := in_regions(result, where)) else "")


def target_name(result: Result, target: Entry) -> str:
    """A headline or a parameter, with its region."""
    if "parameter" in target:
        name = f"“{parameter_name(result, target)}”"
    else:
        name = next(in_words(each) for each, cells in headlines(result).items() if cell_of(target) in cells)
    return name + in_regions(result, [target["region"]])


def conflicts(result: Result) -> list[str]:
    """A sentence for each pair that disagrees, on the result that shows it best."""
    pairs: dict[frozenset[str], list[Entry]] = {}
    for pull in (result.check or {}).get("conflict", {}).get("pulls", ()):
        if pull["objects"]:
            pairs.setdefault(frozenset((pull["data"], pull["against"])), []).append(pull)
    return [_conflict(result, pulls) for pulls in pairs.values()]


def _conflict(result: Result, pulls: list[Entry]) -> str:
    pull = min(pulls, key=lambda each: "parameter" in each["on"])
    one, other = ("up", "down") if pull["pull"] > 0 else ("down", "up")
    rival = f"{pull['against']} pulls" if pull["against"] else "the priors pull"
    moved = {cell_of(each["on"]) for each in pulls if "quantity" in each["on"]}
    affected = [in_words(each) for each, cells in headlines(result).items() if moved & set(cells)]
    bearing = f"The fit is a compromise, which affects {series(affected)}." if affected else ""
    return (
        f"{'Two sets of data disagree' if pull['against'] else 'The data disagree with the priors'} by more than "
        f"chance: {pull['data']} pulls {target_name(result, pull['on'])} {one}, and {rival} it {other}. "
        + (bearing or "It shows in none of the headline results.")
    )


def check_objects(result: Result) -> bool:
    check = result.check
    return bool(check and (check["model_misses_data"] or check["twin_departs"] or conflicts(result)))


def check_findings(result: Result) -> list[str]:
    return [*result.check["findings"], *conflicts(result), *_remarks(result)] if result.check else []


def _remarks(result: Result) -> Iterator[str]:
    """On the checks that found no fault, or could not be made."""
    check = result.check
    if not check or "sensitivity" not in check:
        return
    if len(check["loo"]) > 1 and (cause := check["conflict"]["unavailable"]):
        yield f"The sets of data were not tested against each other: {cause}."
    elif (pulls := check["conflict"]["pulls"]) and not any(pull["objects"] for pull in pulls):
        yield "No conflict was found between the sets of data."
    faults = [
        f"{each['data']}: {each['unavailable']}"
        if each["unavailable"]
        else f"{each['data']}: {each['unreliable']:,} of {each['observations']:,} sway the fit too much"
        for each in check["loo"]
        if each["unavailable"] or each["unreliable"]
    ]
    yield (
        f"Leave-one-out scores are missing or unreliable. {'. '.join(faults)}."
        if faults
        else "No single observation sways the fit, so its leave-one-out scores are reliable."
    )


def shows_autocorrelation(test: dict[str, Any]) -> bool:
    return test["twin"]["p"] < SOME_SIGN


def is_sensitive_to_own_prior(parameter: dict[str, Any]) -> bool:
    return parameter["own_prior"] >= MOST_SENSITIVITY
