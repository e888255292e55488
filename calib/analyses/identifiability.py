"""What a study's data cannot tell, and which data would. It opens the report, with or without a check."""

from collections.abc import Iterator

import numpy as np

from calib.analyses.checks.grading import MOST_WEIGHT
from calib.analyses.headlines import is_daily
from calib.results.result import Result

_MOST_WIDTH_KEPT = 0.7
"""Of the prior's interval for log β^H. A posterior that keeps more owes half of its precision to the prior."""


def is_informed(result: Result, quantity: str) -> bool:
    return any(quantity in stream.informs for stream in result._inputs.datasets)


def blind_spots(result: Result) -> list[str]:
    return [
        each
        for each in (_about_level(result), about_households(result), _about_imports(result), *_left_to_priors(result))
        if each
    ]


def _rests_on_priors(result: Result, quantity: str) -> bool:
    entries = (result.check or {}).get("sensitivity", ())
    weights = [each["prior_weight"] for each in entries if each["quantity"] == quantity]
    return bool(weights) and np.median(weights) > MOST_WEIGHT


def _about_level(result: Result) -> str:
    if not is_daily(result, "ever_infected"):
        return ""
    if not is_informed(result, "ever_infected"):
        remedy = "An antibody survey (serology) would tell it."
        if result._inputs.model.is_network:
            remedy = "If you know that share, give it as the series' ascertainment."
        return (
            "These data cannot tell the level of infection. The number infected rests on what is assumed of the share "
            f"of infections that is counted. {remedy}"
        )
    return (
        "These data say little about the level of infection, which rests mainly on priors. A larger or later antibody "
        "survey (serology), by a test of known accuracy, would tell it."
    ) * bool(_rests_on_priors(result, "ever_infected"))


def _keeps_its_prior(result: Result, name: str) -> bool:
    after, before = (
        np.ptp(np.log(np.quantile(result.inference_data[group][name], [0.05, 0.95])))
        for group in ("posterior", "prior")
    )
    return after > _MOST_WIDTH_KEPT * before


def _about_imports(result: Result) -> str:
    return (
        "Cases alone cannot tell a rise or fall in the community from spread among these people. So R and the share "
        "brought in lean on the priors, and on the model. The community's incidence would tell them: give it as "
        "community_series."
    ) * ("imported_share" in result.posterior and "community_series" not in result._inputs.tables)


def _left_to_priors(result: Result) -> Iterator[str]:
    known = result._inputs.model.parameters()
    for name, remedy in result._inputs.model.defaults["fit"].get("told_by", {}).items():
        if name in result.posterior and _keeps_its_prior(result, name):
            label = known[name].label or name
            yield f"These data say little of “{label}” ({name}), so it is mostly the prior. {remedy}"


def about_households(result: Result) -> str:
    if "beta_h" not in result.posterior or "beta_h" not in result.inference_data["prior"]:
        return ""
    if not is_informed(result, "beta_h"):
        return (
            "These data cannot tell household transmission (βᴴ) from transmission elsewhere, so it and the household "
            "attack rate mostly repeat their prior. A household study, of how many housemates of a case were "
            "infected, would tell them."
        )
    if _keeps_its_prior(result, "beta_h"):
        return (
            "These data add little to the prior on household transmission (βᴴ). A study of more households would "
            "tell it."
        )
    return (
        "These data say little about household transmission (βᴴ), which rests mainly on priors. They tell the attack "
        "rate in households like those studied. To tell βᴴ takes households found whatever their symptoms, or "
        "knowledge of how infectious those without symptoms are."
    ) * bool(_rests_on_priors(result, "beta_h"))
