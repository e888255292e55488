"""What a fit took as given of vaccines, variants, waning and covariates."""

from collections.abc import Iterator
from typing import Any

from calib.study.schema import Study


def sections(study: Study) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each with a title, its section of the model's toml, and its values."""
    if vaccination := study.vaccination:
        yield "Vaccination", "vaccination", vaccination.model_dump(include={"waning_days"})
        for name, dose in zip(vaccination.dose_names, vaccination.doses, strict=True):
            yield f"Vaccination: {name}", "dose", dose.model_dump()
    yield from (
        (f"Variant: {each.name}", "variant", each.model_dump()) for each in study.variants or () if each.arrival
    )
    for each in study.covariates or ():
        yield f"Covariate: {each.name}", "covariate", each.model_dump(include={"effect"})


def in_words(study: Study) -> Iterator[str]:
    wanes = study.parameters.get("waning_days", "never") != "never"
    yield (
        "Immunity from an infection is whole until it ends, after an exponential time."
        if wanes
        else "Immunity from an infection does not wane."
    )
    if wanes or any(each.escape for each in study.variants or ()):
        yield "A second infection is as infectious and as severe as a first. Antibodies last."
    if vaccination := study.vaccination:
        yield (
            "Doses go to people of an age whether or not they have been infected, and cut each hazard by the same "
            "share. They do not change the share of infections that have symptoms. Their protection "
            + ("ends after an exponential time." if vaccination.waning_days else "does not wane.")
        )
        if vaccination.source:
            yield f"The doses are from {vaccination.source}."
    for each in (each for each in study.variants or () if each.arrival):
        yield (
            f"{each.name} is brought in once, about {each.arrival}. Its advantage is the same in every setting. "
            "Imports that went on, or escape beyond that stated, would show as advantage."
        )
    for covariate in study.covariates or ():
        where = {"all": "every setting", "community": "settings outside the home"}.get(
            covariate.setting, f"the setting “{covariate.setting}”"
        )
        yield f"“{covariate.name}” multiplies transmission in {where}. R₀ and βᴴ are for its value on the first day."
