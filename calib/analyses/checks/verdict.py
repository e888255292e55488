"""What the check found, in sentences."""

from collections.abc import Iterator
from typing import Any

from calib.analyses.checks.autocorrelation import SOME_SIGN
from calib.analyses.checks.grading import conflicts
from calib.analyses.checks.prior_sensitivity import MOST_SENSITIVITY
from calib.results.result import Result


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
