"""`calib simulate school`. Every run draws its own school, unless it is the user's."""

import numpy as np

from calib.models.network.random_numbers import root_key
from calib.models.network.runs import Batch, named_columns
from calib.models.network.school import outbreak
from calib.models.network.school.enrolment import NO_ROOM, People
from calib.models.network.school.own_school import own_people
from calib.models.network.school.rules import attack_rate_eq4, layout_of, rules_of, with_equal_rooms
from calib.models.network.setup import Setup

_STAGES = ("exposed", "presymptomatic", "symptomatic", "asymptomatic")
_OF_AN_INDEX_CASE = ("R_index", "no_secondary", "duration")
_NOBODY = People(*(np.zeros((0,) * axes, np.int64) for axes in (1, 1, 1, 1, 1, 3, 2, 1)))


class SchoolSimulator:
    runs_sharing_a_network = 1

    def __init__(self, setup: Setup, seed: int) -> None:
        self._layout, self._rules, self._key = layout_of(with_equal_rooms(setup)), rules_of(setup), root_key(seed)
        self._attack_rate, self._curve_days = attack_rate_eq4(setup), len(self._rules.in_session)
        self._own = own_people(setup, np.random.default_rng([seed, 1])) or _NOBODY
        self._run_in = outbreak.RunIn(self._rules, _NOBODY.cohort, _NOBODY.seats)
        if setup.before:
            earlier = own_people(setup.before, np.random.default_rng([seed, 1])) or _NOBODY
            are_same = all(np.array_equal(getattr(earlier, it), getattr(self._own, it)) for it in ("home", "room"))
            seated = earlier if are_same else _NOBODY
            self._run_in = outbreak.RunIn(rules_of(setup.before), seated.cohort, seated.seats)
        in_a_room = self._layout.children * self._layout.cohorts + self._layout.educators
        self._attendees = (self._own.room != NO_ROOM).sum() or self._layout.rooms * in_a_room
        self.batch_size = int(np.clip(100_000 // (self._layout.rooms * self._layout.children), 1, 250))

    def run(self, first: int, count: int) -> Batch:
        table, by_day, days_closed = outbreak.simulate(
            self._key, first, count, self._layout, self._own, self._rules, self._run_in, self._curve_days
        )
        counts = tuple(name for name in outbreak.OUTCOMES if name != "first_secondary_day")
        outcomes = named_columns(outbreak.OUTCOMES, table, counts)
        is_term = bool(len(self._rules.community_by_day))
        spread = (outcomes["R_index"] > 0) | is_term
        outcomes |= {
            "infections": table[:, : outbreak.R_INDEX].sum(axis=1).astype(np.int64),
            "no_secondary": (~spread).astype(np.int64),
            "most_rooms_closed": ((days_closed > 0) * np.arange(days_closed.shape[1])).max(axis=1),
            "attack_rate_eq4": np.full(count, self._attack_rate),
            "days_absent_closure": outcomes["student_days_lost"],
        }
        outcomes["student_days_absent"] = sum(
            each for name, each in outcomes.items() if name.startswith("days_absent_")
        )  # type: ignore[assignment]
        outcomes |= dict.fromkeys(_OF_AN_INDEX_CASE * is_term, np.full(count, np.nan))
        curves = dict(zip(outbreak.CURVES, by_day.swapaxes(0, 1), strict=True)) | {
            "days_with_rooms_closed": days_closed
        }
        # As in the paper's figures, stages are averaged over the runs with secondary spread.
        curves |= {stage: np.where(spread[:, None], curves[stage], np.nan) for stage in _STAGES}
        by_date = np.stack([curves["attendee_infections"], curves.pop("imported")], axis=1) / self._attendees
        return Batch(outcomes, curves, by_date=by_date if is_term else None)
