"""The admissions and deaths to which a day's infections will lead, however much later."""

import numpy as np
from jax import Array

from calib.ages import membership
from calib.models.protocol import Courses
from calib.observations.forecastable import count_series
from calib.observations.joint import Joint, Parameters
from calib.observations.severity import risk_if_symptomatic

_SEVERE = ("admissions", "deaths")


class SevereOutcomes:
    """Each is on the scale of the study's first series of its kind. With none, the default risks stand."""

    QUANTITIES = ("infections", *_SEVERE)

    def __init__(self, joint: Joint) -> None:
        frame = joint.twin.epidemic
        assert frame is not None
        self._people = frame.people.sum(axis=1)
        self._series = {each.outcome: each for each in reversed(count_series(joint.streams.values()))}
        cases = np.einsum("ry,by,y->rby", frame.people, membership(frame.bands), frame.symptom_profile)
        self._risks = {kind: cases @ risk_if_symptomatic(kind) / cases.sum(axis=2) for kind in _SEVERE}

    @property
    def notes(self) -> list[str]:
        return [
            f"Extra {kind} are on the scale of the series '{self._series[kind].name}'."
            if kind in self._series
            else f"The study has no series of {kind}, so they rest on the default risks by age, for COVID-19 in "
            "England in 2020, and their intervals leave out the uncertainty in those."
            for kind in _SEVERE
        ]

    def by_day(self, courses: Courses, parameters: Parameters, days: np.ndarray) -> dict[str, Array]:
        """People, by [region, intervention, day of infection]. `days[intervention, day]` count from the fit's start."""
        shares = {"infections": courses.infections.sum(axis=3)}
        for kind, risk in self._risks.items():
            shares[kind] = (courses.symptomatic * risk[:, None, None]).sum(axis=3)
            if stream := self._series.get(kind):
                shares[kind] *= stream.reporting(parameters.streams[stream.key], courses.latent_days[0, 0], days)
        return {name: values * self._people[:, None, None] for name, values in shares.items()}
