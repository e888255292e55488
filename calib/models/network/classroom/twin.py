"""The classroom's twin: one room's Markov chain, in which a stage is a day of an infection."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from calib.household_theory.transmission import Transmission
from calib.models.network.chain import TINY, Chain, Closing, Day, Rooms, binomial_chances
from calib.models.network.classroom.infection import Stages, at_home, generation_time, stages_of
from calib.models.network.classroom.rules import ROLES, community_shape, mean_days_infected, rules_of
from calib.models.network.correction import corrected
from calib.models.network.introductions import LAGS, Illness, Response
from calib.models.network.runs import Batch
from calib.models.network.setup import Setup
from calib.models.network.twin import Course, NetworkTwin, broadcasting, spread_of
from calib.models.protocol import HISTORY_DAYS, Values

_LARGEST_CLASS = 120
_GROUP_DAYS = 42
_FIRST_DAYS = np.array([0, 2, 5])
"""Of the week. Outbreaks that begin on these stand for those of all seven."""
_ONE_CASE = {
    **dict.fromkeys(("community_incidence", "pupil_prevalence", "teacher_prevalence"), 0.0),
    "community_series": "constant",
    "index_case": "yes",
}


class _Person(NamedTuple):
    """The teacher is averaged in with the pupils, and the vaccinated with the rest."""

    susceptibility: Array
    symptomatic: Array
    hazard: Array
    """[as any member, as one infected in class]: to each other member on a day, at the peak."""
    incidence: Array
    """[day]"""
    prevalence: Array


class ClassroomTwin(NetworkTwin):
    model = "classroom"
    keeps_school_days = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._rules = rules_of(setup)
        if self._rules.pupils > _LARGEST_CLASS:
            raise setup.refusal("pupils", f"the twin takes classes of up to {_LARGEST_CLASS}", "Use the simulator.")
        self._members = self._rules.pupils + 1
        self._contacts = np.arange(self._members) ** [[1], [2]] @ np.diff(self._rules.degree_totals, prepend=0).T
        """[mean or mean square, role]"""
        self.has_households = setup["home_contacts"] > 0

    @property
    def people_in_a_run(self) -> float:
        return self._members

    def transmission(self, at: Setup) -> Transmission:
        return at_home(at, self._rules.course)

    def household_results(self, at: Setup) -> Values:
        return {"beta_h": at["transmission"] * at["home_contacts"]}

    def illness(self, at: Setup) -> Illness:
        course = self._rules.course
        incubation = np.exp(course.incubation_mean + course.incubation_sd**2 / 2)
        return Illness(self._person(at.changed(**_ONE_CASE), 1).symptomatic, incubation, *generation_time(course))

    def response(self, at: Setup) -> Response:
        alone = at.changed(**_ONE_CASE)
        each = jax.vmap(lambda weekday: self._daily(alone, LAGS, weekday))(_FIRST_DAYS)
        raw = {name: values.sum(axis=1).mean() for name, values in each.items()}
        totals = corrected(self.model, "outcomes", alone, raw)
        others = (
            each["infections_classroom"].mean(axis=0)
            * totals["infections_classroom"]
            / (raw["infections_classroom"] + TINY)
        )
        susceptibility = self._person(alone, 1).susceptibility
        exposure = (self._rules.pupils + at["teacher_incidence_factor"]) / self._members
        one = jnp.ones(())
        return Response(others + 1e-9, susceptibility * exposure, one, one, {"R_index": totals["R_index"]})

    def group(self, size: int) -> dict[str, Any]:
        return _ONE_CASE | {"pupils": size - 1, "days": _GROUP_DAYS}

    def raw_spread(self, at: Setup, size: int) -> Values:
        daily = self._daily(at, _GROUP_DAYS)
        return spread_of(daily["alone"][-1], daily["infections_classroom"].sum())

    def infected_in_group(self, batch: Batch, size: int) -> np.ndarray:
        return np.minimum(1 + batch.outcomes["infections"], size)  # temporary teachers are not of the group

    def course(self, at: Setup, days: int) -> Course:
        daily = self._daily(at, days)
        incidence = (daily["infections_classroom"] + daily["infections_community"]) / self._members
        return Course(jnp.pad(incidence, (HISTORY_DAYS, 0), "edge"), *map(jnp.asarray, self.illness(at)[:2]))

    def simulated_incidence(self, at: Setup, simulate: Callable[[Setup, int], Batch], days: int, people: int) -> Any:
        curves = simulate(at.changed(days=days), max(round(people / self._members), 1)).curves
        incidence = curves["infections"].mean(axis=0) / self._members
        incidence[0] -= self._rules.index_case / self._members
        before = rules_of(at.changed(days=days)).incidence[0, 0]
        return np.concatenate([np.full(HISTORY_DAYS, before), incidence])

    def outcomes(self, at: Setup) -> Values:
        totals = super().outcomes(at)
        infections = totals["infections_classroom"] + totals["infections_community"]
        return totals | {"infections": infections, "student_days_absent": totals["days_absent"]}

    def raw_outcomes(self, at: Setup) -> Values:
        totals = {name: each.sum() for name, each in self._daily(at, self.setup.count("days")).items()}
        left_out = {"alone"} if self._rules.index_case else {"alone", "R_index"}
        return {name: total for name, total in totals.items() if name not in left_out}

    @broadcasting
    def _person(self, at: Setup, days: int) -> _Person:
        def by_role(name: str) -> Array:
            return jnp.array([at[f"{role}_{name}"] for role in ROLES])

        people = np.array([self._rules.pupils, 1]) / self._members
        protected = by_role("vaccinated") * at["vaccine_susceptibility"]
        susceptibility = 1 - by_role("vaccinated") + protected + TINY
        vaccinated = protected / susceptibility
        symptomatic = by_role("symptomatic") * (1 - vaccinated * (1 - at["vaccine_symptoms"]))
        risk = at["transmission"] * by_role("soft_mitigation") * (1 - vaccinated * (1 - at["vaccine_transmission"]))
        mean, square = self._contacts
        # Those with more contacts are infected in class more often, and then infect more. Some of their own stubs meet.
        infected = people * susceptibility
        others = self._members - 1 + square / np.maximum(mean * (people @ mean), TINY)
        any_member = infected @ (risk * mean / others) / infected.sum()
        hazard = jnp.stack([any_member, infected @ (risk * square / others) / (infected @ mean + TINY)])
        shape, usual = community_shape(at.changed(days=days))
        level = usual if at.is_word("community_incidence", "auto") else at["community_incidence"]
        by_exposure = level * jnp.array([1, at["teacher_incidence_factor"]])
        steady = -jnp.expm1(-by_exposure * shape[0] * mean_days_infected(self._rules.course))
        stated = [at[f"{role}_prevalence"] for role in ROLES]
        prevalence = jnp.array([steady[role] if isinstance(it, str) else it for role, it in enumerate(stated)])
        with_symptoms = infected @ symptomatic / infected.sum()
        return _Person(infected.sum(), with_symptoms, hazard, infected @ by_exposure * shape, infected @ prevalence)

    @broadcasting
    def _daily(self, at: Setup, days: int, first_weekday: Array | int = 0) -> Values:
        rules, members, person = self._rules, self._members, self._person(at, days)
        stages = stages_of(at, rules, person.symptomatic)
        bubble = rules.bubble_quarantine and rules.quarantine_days > 0
        mean, square = self._contacts @ [rules.pupils, 1] / members
        closing = _closing(stages, rules.quarantine_days) if bubble else None
        chain = Chain(members, closing, unevenness=square / mean**2 - 1 if mean else 0.0)
        entry = jnp.stack([stages.entry(-1), stages.entry(0)])
        test_tomorrow = np.roll(rules.test_days, -1)
        false_positive = (1 - at["rapid_specificity"]) * at["test_uptake"]
        upheld = 1 - at["pcr_specificity"] if rules.pcr else 1.0
        false_alarm = 1 - (1 - false_positive * upheld) ** members

        def step(state: tuple[Rooms, Rooms, Array], today: tuple[Array, Array]) -> tuple[Any, Values]:
            (rooms, queue, by_origin), (number, incidence) = state, today
            weekday = (number + first_weekday) % 7
            # The chain does not know where its cases were infected, but the overall means do.
            origins = by_origin / (by_origin.sum(axis=0) + TINY)
            per_case = (weekday < 5) * stages.risk[weekday] * person.susceptibility
            hazard = per_case * (person.hazard[0] + (person.hazard[1] - person.hazard[0]) * origins[2])
            closed = (queue.idle + queue.busy).sum(axis=(0, 1))
            day = Day(
                hazard[None],
                incidence[None],
                entry,
                1 - stages.stay,
                lambda active: stages.advance(active, weekday),
                stages.alarm[weekday],
                stages.staying_alarm[weekday],
                false_alarm * jnp.asarray(test_tomorrow)[weekday],
                incidence * at["community_risk_in_quarantine"] * rules.quarantine_days,
            )
            following, queue, infections, closures = chain.step(rooms, queue, number, day)
            at_home = closed @ chain.susceptible * incidence * at["community_risk_in_quarantine"]
            outside, inside = infections[0, 0] + at_home, infections[1, 0]
            by_origin = by_origin + jnp.stack([0 * entry[0], outside * entry[0], inside * entry[1]])
            tested = jnp.asarray(test_tomorrow)[weekday] * (rooms.idle + rooms.busy).sum() * members
            record = {
                "infections_community": outside,
                "infections_classroom": inside,
                "R_index": chain.susceptible @ rooms.active[0] @ (per_case * person.hazard[0] * origins[0]),
                "bubble_quarantines": closures[0],
                "closed": closed.sum(),
                "sent_home": by_origin.sum(axis=0) @ stages.quarantined[weekday],
                "false_positives": tested * false_positive,
                "alone": (following.idle + following.busy + (queue.idle + queue.busy).sum(axis=0))[0, 1],
            }
            return (following, queue, stages.advance(by_origin, weekday)), record

        rooms, by_origin = self._start(person, stages, at.on("index_case"))
        # Infection in the community and testing come before lessons, so each belongs to the step of the day before.
        timeline = jnp.arange(-1, days), jnp.pad(person.incidence, (0, 1))
        daily = jax.lax.scan(step, (rooms, chain.empty_queue(rooms), by_origin), timeline)[1]
        mornings = ("infections_community", "bubble_quarantines", "sent_home", "false_positives")
        daily = {name: each[:-1] if name in mornings else each[1:] for name, each in daily.items()}
        closed, sent_home = daily.pop("closed"), daily.pop("sent_home")
        length = np.arange(max(rules.quarantine_days, 1))
        wrongly = jnp.where(length < rules.pcr_delay_days, 1, upheld) * (length < rules.quarantine_days)
        own = jnp.convolve(sent_home, 1.0 * (length < rules.quarantine_days))
        own = (own * (not bubble) + jnp.convolve(daily["false_positives"], wrongly) * (rules.pcr or not bubble))[:days]
        absent = (closed + own / members * (1 - closed)) * rules.pupils
        return daily | {"days_absent": absent * (np.arange(days) % 7 < 5)}

    def _start(self, person: _Person, stages: Stages, has_index_case: bool) -> tuple[Rooms, Array]:
        """On the eve of the term. Also [origin, stage]: the index case, the community and the class."""
        index, members = int(has_index_case), self._members
        chances = jnp.pad(binomial_chances(members - index, person.prevalence), (index, 0))
        found = np.maximum(np.arange(members + 1) - index, 0)
        in_class = stages.prevalent.sum()
        busy = chances * (1 - (1 - index) * (1 - in_class * (1 - TINY)) ** found)
        first = index * stages.entry(-1)
        active = chances[:, None] * (found[:, None] * stages.prevalent + first)
        by_origin = jnp.stack([first, active.sum(axis=0) - first, 0 * first])
        return Rooms((chances - busy)[None], busy[None], active[None]), by_origin


def _closing(stages: Stages, days: int) -> Closing:
    one_day = stages.advance(jnp.eye(len(stages.stay)), None)
    matrix = jnp.linalg.matrix_power(one_day, days)
    caught = jax.lax.scan(lambda each, _: (each @ one_day,) * 2, stages.entry(0), length=days)[1].mean(axis=0)
    return Closing(days, lambda active: active @ matrix, 1 - matrix.sum(axis=1), caught)
