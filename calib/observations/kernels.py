"""A sliding dot product, for Numba. A convolution and both its derivatives are of this form."""

from collections.abc import Callable

from calib.native.frames import answered_query, argument, doubles_at, length, result
from calib.native.vectors import rows_at


def sliding(block: int) -> Callable[[int], int]:
    """(series[column, time], window[column, lag]) to sums[column, place], whose places are a multiple of `block`."""

    def run(frame: int) -> int:
        if answered_query(frame):
            return 0
        times, lags = length(frame, 0, 1), length(frame, 1, 1)
        places = times - lags + 1
        for column in range(length(frame, 0, 0)):
            window = doubles_at(argument(frame, 1) + 8 * column * lags)
            for first in range(0, places, block):
                start = argument(frame, 0) + 8 * (column * times + first)
                sums = window[0] * rows_at(start, block)[0]
                for lag in range(1, lags):
                    sums += window[lag] * rows_at(start + 8 * lag, block)[0]
                rows_at(result(frame, 0) + 8 * (column * places + first), block)[0] = sums
        return 0

    return run
