"""The figures behind what the report says of priors, conflict, autocorrelation and prediction."""

from collections.abc import Iterator
from typing import Any

from calib.analyses.checks.autocorrelation import AUTOCORRELATION, SOME_SIGN
from calib.analyses.checks.conflict import FALSE_ALARMS
from calib.analyses.checks.grading import cell_of, is_sensitive_to_own_prior, shows_autocorrelation, target_name
from calib.analyses.checks.prior_sensitivity import MOST_SENSITIVITY
from calib.analyses.formatting import Estimate
from calib.analyses.headlines import headlines
from calib.analyses.naming import parameter_name
from calib.reporting.layout import Table
from calib.results.result import Result
from calib.text import place

Entry = dict[str, Any]
Titled = tuple[str, str, Table]


def tables(result: Result) -> Iterator[Titled]:
    check = result.check
    if check and "sensitivity" in check:
        yield _autocorrelation(result, [test for test in check["statistics"] if test["statistic"] == AUTOCORRELATION])
        yield _conflict(result, check["conflict"]["pulls"])
        yield _leave_one_out(check["loo"])
        yield _of_results(result, check["sensitivity"])
        yield _of_parameters(result, check["parameters"])


def _span(entries: list[Entry], key: str, form: str) -> str:
    least, most = (format(end(entry[key] for entry in entries), form).replace("-", "−") for end in (min, max))
    return most if least == most else f"{least} to {most}"


def _autocorrelation(result: Result, tests: list[Entry]) -> Titled:
    several = len(result._inputs.study.regions or ()) > 1
    return (
        "Residual autocorrelation",
        "The correlation of each residual with the next, and what is left of it once the model's own correlated noise "
        f"is taken out. p is how often chance leaves as much. Where it is under {SOME_SIGN}, the last column "
        "has a rough factor by which intervals that rest on the series should be wider. "
        "✗ marks those to which the check objects.",
        Table(
            ["Series", "Autocorrelation", "Left over", "Intervals too narrow by"],
            [
                [
                    "✗ " * test["objects"] + test["data"] + f", {place(test['region']) or 'all regions'}" * several,
                    _span([test], "raw", ".2f"),
                    Estimate(f"{test['observed']:.2f}".replace("-", "−"), f"p = {test['twin']['p']:.2g}"),
                    f"× {test['too_narrow']:.1f}" if shows_autocorrelation(test) else "no sign",
                ]
                for test in tests
            ],
        ),
    )


def _conflict(result: Result, pulls: list[Entry]) -> Titled:
    strongest: dict[tuple[str, str], Entry] = {}
    for pull in pulls:
        strongest.setdefault((pull["data"], pull["against"]), pull)
    return (
        "Conflict between the data",
        "The most surprising pull of each set of data, in posterior standard deviations, with the spread that chance "
        f"would give it. p allows for every comparison that was made, and ✗ marks one under {FALSE_ALARMS}.",
        Table(
            ["Data", "Pulls on", "Pull", "Mainly against", "p"],
            [
                [
                    "✗ " * pull["objects"] + pull["data"],
                    target_name(result, pull["on"]),
                    Estimate(f"{pull['pull']:+.2f}".replace("-", "−"), f"± {pull['by_chance']:.2f}"),
                    pull["against"] or "the priors",
                    f"{pull['p']:.2g}" if pull["p"] >= 1e-4 else "under 0.0001",
                ]
                for pull in strongest.values()
            ],
        ),
    )


def _leave_one_out(scores: list[Entry]) -> Titled:
    def cells(each: Entry) -> list[Estimate | str | None]:
        if each["unavailable"]:
            return [each["unit"], f"None: {each['unavailable']}", "", ""]
        error = " " if each["standard_error"] is None else f"± {each['standard_error']:,.1f}"
        return [
            f"{each['unit']} of {each['observations']:,}",
            Estimate(f"{each['elpd']:,.1f}".replace("-", "−"), error),
            f"{each['effective_parameters']:.1f}",
            f"{each['unreliable']:,} over {each['most_pareto_k']:.2g}",
        ]

    return (
        "Predicting what was left out",
        "PSIS-LOO: the log predictive density of each observation, from a fit to all the others. It is for comparing "
        "fits of the same data, with calib compare. An observation with a high Pareto k sways the fit, so its score "
        "is unreliable.",
        Table(
            ["Data", "Leaving out each", "Score (elpd)", "Effective parameters", "Pareto k"],
            [["✗ " * bool(each.get("unreliable")) + each["data"], *cells(each)] for each in scores],
        ),
    )


def _of_results(result: Result, entries: list[Entry]) -> Titled:
    grouped = {each.label: [e for e in entries if cell_of(e) in cells] for each, cells in headlines(result).items()}
    return (
        "Sensitivity of the results",
        "How fast each changes as all the stated priors, or all the data, are given more weight (power scaling, "
        f"Kallioinen et al. 2023). From {MOST_SENSITIVITY} it is sensitive. Ranges are over regions.",
        Table(
            ["Result", "To the priors", "To the data", "Priors' share of the uncertainty", "Reading"],
            [
                [
                    label,
                    _span(found, "prior", ".3f"),
                    _span(found, "likelihood", ".3f"),
                    _span(found, "prior_weight", ".0%"),
                    max(found, key=lambda entry: entry["prior"])["diagnosis"] or "not sensitive to the priors",
                ]
                for label, found in grouped.items()
                if found
            ],
        ),
    )


def _of_parameters(result: Result, entries: list[Entry]) -> Titled:
    grouped: dict[str, list[Entry]] = {}
    for entry in entries:
        grouped.setdefault(parameter_name(result, entry), []).append(entry)
    return (
        "Sensitivity of the parameters",
        "The same for each parameter with a prior. The last two columns set its posterior against that prior, on the "
        "scale on which the prior is a standard normal. ! marks one that is sensitive to its own prior.",
        Table(
            ["Parameter", "To its own prior", "To all priors", "To the data", "Width kept", "Moved, in prior sd"],
            [
                [
                    "! " * any(map(is_sensitive_to_own_prior, found)) + name,
                    *(_span(found, key, ".3f") for key in ("own_prior", "prior", "likelihood")),
                    _span(found, "width_kept", ".0%"),
                    _span(found, "moved", "+.1f"),
                ]
                for name, found in grouped.items()
            ],
        ),
    )
