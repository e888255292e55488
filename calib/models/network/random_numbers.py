"""Random numbers for compiled simulators, addressed by a key and a counter (SplitMix64: Steele, Lea and Flood 2014).

Each run, and each person in it, has a key of its own. So results do not depend on how runs are shared among
threads, and two scenarios with one seed give a person the same luck. A NumPy generator for each would take
longer to make than a run takes.
"""

import math

import numba
import numpy as np
from numba.extending import register_jitable

kernel = numba.njit(cache=True, nogil=True, error_model="numpy")
"""For a compiled function that Python calls."""
allocating = register_jitable(error_model="numpy")
"""For one that only compiled code calls."""
inner = register_jitable(error_model="numpy", _nrt=False)
"""For such a one that makes no arrays. Without reference counts it compiles, and runs, about twice as fast."""

Key = np.uint64
NEVER = 1 << 40
"""A day, or a place in a queue, that is never reached."""

_STEP = np.uint64(0x9E3779B97F4A7C15)


def root_key(seed: int, *purpose: int) -> Key:
    return np.random.SeedSequence(seed, spawn_key=purpose).generate_state(1, np.uint64)[0]


@inner
def child(key: Key, number: int) -> Key:
    bits = np.uint64(key) + np.uint64(number + 1) * _STEP
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner
def uniform(key: Key, number: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(child(key, number) >> np.uint64(12)) + 0.5) * 2.0**-52


@inner
def below(key: Key, number: int, count: int) -> int:
    return int(uniform(key, number) * count)


@inner
def pick(key: Key, number: int, cumulative: np.ndarray) -> int:
    """A place in a table of running totals, in proportion to its weight."""
    target, low, high = uniform(key, number) * cumulative[-1], 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if cumulative[middle] < target else (low, middle)
    return low


@inner
def failures(key: Key, number: int, chance: float) -> int:
    """Before the first success, in tries that each have this chance."""
    if chance <= 0:
        return NEVER
    return 0 if chance >= 1 else int(min(math.log(uniform(key, number)) / math.log1p(-chance), NEVER))


@inner
def normal(key: Key, number: int) -> float:
    pair = child(key, number)
    return math.sqrt(-2 * math.log(uniform(pair, 0))) * math.cos(2 * math.pi * uniform(pair, 1))


@inner
def student_t(key: Key, number: int, freedom: float) -> float:
    """By the polar method of Bailey (1994)."""
    pair = child(key, number)
    return math.sqrt(freedom * (uniform(pair, 0) ** (-2 / freedom) - 1)) * math.cos(2 * math.pi * uniform(pair, 1))


@inner
def shuffle(key: Key, items: np.ndarray) -> None:
    for last in range(len(items) - 1, 0, -1):
        other = below(key, last, last + 1)
        items[last], items[other] = items[other], items[last]
