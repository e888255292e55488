"""What the kinds of household data share."""

import datetime as dt
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

from calib.models.protocol import Twin
from calib.observations.stream import Stream
from calib.study.schema import CompliancePeriod, HouseholdData
from calib.text import fold


class HouseholdStream(Stream):
    spec: HouseholdData
    informs = ("beta_h",)

    def link(self, twin: Twin) -> None:
        self.frame, by_symptoms = twin.households, self.spec.index_symptomatic
        self.filled["index_symptomatic"] = bool(by_symptoms)
        symptoms_matter = bool({"asymptomatic_infectivity", "asymptomatic_days"} & set(twin.settings.known))
        if self.has_index_cases and symptoms_matter and by_symptoms is None:
            self.notices.append(
                "`index_symptomatic` is not given, so index cases are taken as typical infections. "
                "If they were found through symptoms, set it to true, or β^H will be biased."
            )
        elif self.has_index_cases and by_symptoms and not symptoms_matter:
            self.notices.append("this model has no symptoms, so `index_symptomatic` changes nothing.")

    @property
    def has_index_cases(self) -> bool:
        return getattr(self.spec, "design", "") == "index_case"

    def known_by(self, date: dt.date, later: Sequence[CompliancePeriod]) -> Self | str:
        if "date" in self.rows and fold(self.spec.period or "") in [fold(period.name) for period in later]:
            return "its compliance period had not begun"
        return super().known_by(date, later)

    def assumptions(self) -> Iterable[str]:
        return [f"{{}}: {'; '.join(self.design())}."]

    def design(self) -> Iterator[str]:
        spec = self.spec
        if self.has_index_cases:
            yield f"households were found through {'a symptomatic' if spec.index_symptomatic else 'an'} index case"
        else:
            yield "households were sampled whatever their state"
        if not getattr(spec, "community_risk", False):
            yield "nobody else was infected from outside"
        if spec.period:
            yield f"they mixed as during “{spec.period}”"
        yield f"test sensitivity is {spec.sensitivity:g} and specificity {spec.specificity:g}"
