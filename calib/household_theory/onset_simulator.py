"""Outbreaks at home in continuous time, person by person. It shares no workings with the likelihood of onsets."""

import numba
import numpy as np

from calib.household_theory.serial_interval import Course


@numba.njit(cache=True, nogil=True, error_model="numpy")
def simulate_onsets(
    starts: np.ndarray,
    first_onset: np.ndarray,
    infectiousness: np.ndarray,
    susceptibility: np.ndarray,
    outside_onset: np.ndarray,
    is_coprimary: np.ndarray,
    course: Course,
    rng: np.random.Generator,
) -> np.ndarray:
    """[member, (onset, infection, infector)]. One with no symptoms has the onset that they would have had.

    Members are listed household by household, from each of `starts` to the next. `first_onset` is that of each first
    case, and `outside_onset` that which infection from outside would give; for the others they are infinite, as are the
    results of those who escape. The daily hazard is `infectiousness` × `susceptibility`.
    """
    found = np.full((len(first_onset), 3), np.inf)
    latent, incubation, is_done = np.zeros(len(found)), np.zeros(len(found)), np.zeros(len(found), np.bool_)
    common = course.symptom_link * min(course.latent_stages, course.incubation_stages)
    variance = course.infectious_variation**2
    for household in range(len(starts) - 1):
        first, stop, began = starts[household], starts[household + 1], np.inf
        for member in range(first, stop):
            if min(first_onset[member], outside_onset[member]) < np.inf:
                latent[member], incubation[member] = _periods(course, common, rng)
                found[member, 1] = min(first_onset[member], outside_onset[member]) - incubation[member]
                began = min(began, first_onset[member] - incubation[member])
        for member in range(first, stop):
            if is_coprimary[member] and first_onset[member] == np.inf:
                found[member, 1] = min(found[member, 1], began)
        while True:
            case = -1
            for member in range(first, stop):
                if not is_done[member] and found[member, 1] < (np.inf if case < 0 else found[case, 1]):
                    case = member
            if case < 0:
                break
            is_done[case] = True
            if incubation[case] == 0:
                latent[case], incubation[case] = _periods(course, common, rng)
            found[case, 0] = found[case, 1] + incubation[case]
            lasting = course.infectious
            if variance > 0:
                lasting *= rng.standard_gamma(1 / variance) * variance
            for member in range(first, stop):
                if not is_done[member] and first_onset[member] == np.inf:
                    wait = rng.standard_exponential() / (infectiousness[case] * susceptibility[member])
                    if wait < lasting and found[case, 1] + latent[case] + wait < found[member, 1]:
                        found[member, 1], found[member, 2] = found[case, 1] + latent[case] + wait, case
    return found


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _periods(course: Course, common: float, rng: np.random.Generator) -> tuple[float, float]:
    shared = rng.standard_gamma(common)
    latent = (shared + rng.standard_gamma(course.latent_stages - common)) / course.latent_stages
    incubation = (shared + rng.standard_gamma(course.incubation_stages - common)) / course.incubation_stages
    return latent * course.latent, incubation * course.incubation + 1e-12
