"""report.html: one page that needs no network and no script."""

from collections.abc import Iterable
from typing import NamedTuple

from calib.inference import diagnostics
from calib.report import alternatives_section, answers, assumptions, check_section, estimate_figures, scenario_section
from calib.report.data_figures import data_plates
from calib.report.drawing import Plate
from calib.report.evidence_section import evidence_of
from calib.report.forecast_section import forecast_block
from calib.report.intervention_section import interventions_of
from calib.report.layout import template
from calib.report.prior_figures import priors
from calib.report.terminal import verdict_line
from calib.results.result import Result


class Section(NamedTuple):
    anchor: str
    title: str
    plates: list[Plate]


def render(result: Result) -> str:
    return template("report.html").render(
        study=result._inputs.study,
        run=result._run,
        check=result.check,
        check_objects=check_section.objects(result),
        check_findings=check_section.findings(result),
        evidence=evidence_of(result),
        alternatives=list(alternatives_section.blocks(result)),
        check_tables=check_section.tables(result),
        check_plates=list(check_section.plates(result)),
        verdict=result._verdict,
        verdict_line=verdict_line(result),
        limits=diagnostics,
        answers=answers.headline_answers(result),
        interventions=interventions_of(result),
        scenario_blocks=scenario_section.blocks(result),
        forecast=forecast_block(result),
        findings=answers.regional_findings(result),
        regions=answers.regional_table(result),
        sections=[section for section in _sections(result) if section.plates],
        structural=list(assumptions.structural_assumptions(result)),
        parameter_tables=list(assumptions.parameter_tables(result)),
    )


def _sections(result: Result) -> Iterable[Section]:
    figures = estimate_figures
    yield Section(
        "fit",
        "Fit to the data",
        list(data_plates(result, result.inference_data["posterior_predictive"].to_dataset())),
    )
    for anchor, title, makers in (
        ("epidemic", "The epidemic", (figures.reproduction, figures.compliance, figures.infected)),
        ("ages", "Ages", (figures.age_profiles, figures.who_is_infected)),
        ("households", "Households", (figures.caught_at_home, figures.household_attack_rates)),
        ("priors", "What the data taught", (priors,)),
    ):
        yield Section(anchor, title, [plate for make in makers for plate in make(result)])
