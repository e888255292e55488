"""What the fit took as given, and where its inputs came from."""

from collections.abc import Iterator, Mapping

from calib.errors import listing
from calib.report.layout import Assumption
from calib.report.numbers import day
from calib.report.wording import place
from calib.results.result import Result
from calib.study.parameters import Parameter, known_parameters, read_defaults
from calib.study.schema import (
    AttackRates,
    Counts,
    GroupData,
    HouseholdData,
    HouseholdOutcomes,
    Section,
    Study,
    Surveillance,
)


def _assumption(name: str, parameter: Parameter, value: float | str) -> Assumption:
    if value == parameter.prior:
        return Assumption(name, parameter.meaning, str(value), "A wide default prior")
    source = parameter.source if value == parameter.default else "This study" if parameter.default != "auto" else ""
    return Assumption(name, parameter.meaning, value if isinstance(value, str) else f"{value:g}", source)


def parameter_tables(result: Result) -> Iterator[tuple[str, list[Assumption]]]:
    study = result._inputs.study
    known = known_parameters(study.model)
    rows = [_assumption(name, known[name], value) for name, value in study.parameters.items()]
    for period in study.compliance:
        if period.compliance is not None:
            rows.append(
                Assumption("compliance", f"Compliance during “{period.name}”", str(period.compliance), "This study")
            )
    yield "The model", rows
    for title, key in (("The start", "initial"), ("The walk in compliance", "compliance_walk")):
        if section := getattr(study, key):
            yield title, list(_section_rows(section, known_parameters(study.model, key)))
    for spec in study.data:
        if isinstance(spec, Surveillance | GroupData):
            known = known_parameters("observation", spec.evidence)
            yield str(spec.name), list(_section_rows(spec, known))


def _section_rows(section: Section, known: Mapping[str, Parameter]) -> Iterator[Assumption]:
    for name, parameter in known.items():
        if isinstance(value := getattr(section, name), dict):
            yield from (_assumption(f"{name}, {place(region)}", parameter, own) for region, own in value.items())
        elif value is not None:
            yield _assumption(name, parameter, value)


def structural_assumptions(result: Result) -> Iterator[str]:
    study = result._inputs.study
    about = read_defaults(study.model)["report"]
    yield from about["assumptions"]
    if result._draws("R0") is not None:
        yield from _course_of_behaviour(study)
    counts = [spec for spec in study.data if isinstance(spec, Counts)]
    independent = [spec for spec in counts if spec.noise_correlation == 0]
    if correlated := [spec.name for spec in counts if spec.noise_correlation != 0]:
        yield (
            f"Noise in {listing(correlated)} may last from one count to the next, and fades over noise_memory_days. "
            "Misfit that lasts longer makes the intervals too narrow."
        )
    if independent:
        names = listing(spec.name for spec in independent)
        yield f"Noise in {names} is independent from day to day. Runs of misfit make the intervals too narrow."
    if any(spec.is_level for spec in independent):
        yield "The same people are in bed on many days, so daily occupancy has such runs. One row a week is safer."
    usual = f"Households are made up like those of {read_defaults('households')['composition']['source']}"
    if study.households.composition is None and (households := about.get("households", usual)):
        yield households
    if study.scenario:
        yield f"The data were seen under the scenario {study.scenario}."
    for spec in study.data:
        if isinstance(spec, HouseholdData):
            yield f"{spec.name}: {'; '.join(_household_design(spec))}."
        elif isinstance(spec, GroupData):
            seen = (
                f"was recorded only if {spec.least_infected} or more were infected"
                if spec.least_infected > 1
                else "was recorded"
            )
            yield (
                f"{spec.name}: each group had one introduction and met no other group. Its outbreak had ended, and "
                f"{seen}. Every infection was counted."
            )


def _course_of_behaviour(study: Study) -> Iterator[str]:
    if study.initial:
        yield (
            "The fit starts in mid-epidemic. The data show R, but not R₀, and compliance is the gap between the two: "
            "its level rests on the prior of early_growth_rate, and only its changes on the data."
        )
    else:
        yield "Until behaviour changed, the epidemic grew freely, from a population with no immunity."
    offset = ", plus each region's offset" * (study.parameters.get("timing_offset_days") != 0)
    for period in study.compliance[bool(study.initial) :]:
        ramp = f"over the {period.ramp_days} days before" if period.ramp_days else "at once on"
        yield f"Behaviour changed to “{period.name}” {ramp} {day(period.reached)}{offset}."
    if walk := study.compliance_walk:
        yield (
            f"Compliance also takes a random step every {walk.step_days} days, which the regions partly share. A "
            "period's compliance is its mean. Anything else that moves R, such as a new variant, shows as compliance."
        )
    for holiday in study.school_holidays:
        where = f" in {listing(map(place, holiday.regions))}" if holiday.regions else ""
        state = f"had {holiday.attendance:.0%} of their usual contacts" if holiday.attendance else "were closed"
        yield f"Schools{where} {state} from {day(holiday.first_date)} to {day(holiday.last_date)}."


def _household_design(spec: HouseholdData) -> Iterator[str]:
    if isinstance(spec, AttackRates):
        yield f"{str(spec.measure).replace('_', '-')} attack rates, with contacts taken as independent"
    if isinstance(spec, HouseholdOutcomes) and spec.design == "community":
        yield "households were sampled whatever their state"
    else:
        yield f"households were found through {'a symptomatic' if spec.index_symptomatic else 'an'} index case"
    if not (isinstance(spec, HouseholdOutcomes) and spec.community_risk):
        yield "nobody else was infected from outside"
    if spec.period:
        yield f"they mixed as during “{spec.period}”"
    yield f"test sensitivity is {spec.sensitivity:g} and specificity {spec.specificity:g}"
