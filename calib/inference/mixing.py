"""Rank-normalised split R-hat and bulk ESS (Vehtari et al. 2021), for many cells at once.

ArviZ gives the same figures a cell at a time, which for a summary's thousands takes a good part of a whole fit.
"""

import numpy as np
from scipy import fft, special


def r_hat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of `draws[cell, chain, draw]`, with at least 4 draws. R-hat is NaN for one chain."""
    cells, chains, half = *draws.shape[:2], draws.shape[2] // 2
    halves = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1).reshape(cells, -1)
    bulk, middle = _normal_scores(halves)
    tails, _ = _normal_scores(np.abs(halves - middle))
    bulk, tails = (each.reshape(cells, -1, half) for each in (bulk, tails))
    with np.errstate(all="ignore"):
        return np.fmax(_r_hat(bulk), _r_hat(tails)) if chains > 1 else np.full(cells, np.nan), _ess(bulk)


def _normal_scores(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ties share their mean rank. It also gives each row's median."""
    count, order = rows.shape[1], np.argsort(rows)
    ordered, places = np.take_along_axis(rows, order, 1), np.arange(count, dtype=np.int32)
    is_new = np.ones((len(rows), count + 1), bool)
    is_new[:, 1:-1] = ordered[:, 1:] != ordered[:, :-1]
    from_left, from_right = (np.maximum.accumulate(each * places, 1) for each in (is_new[:, :-1], is_new[:, :0:-1]))
    by_twice_the_rank = special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(rows.shape)
    np.put_along_axis(scores, order, by_twice_the_rank[from_left + (count - 1) - from_right[:, ::-1]], 1)
    return scores, ordered[:, count // 2 - 1 : count // 2 + 1].mean(axis=1, keepdims=True)


def _r_hat(chains: np.ndarray) -> np.ndarray:
    between, within = chains.mean(axis=2).var(axis=1, ddof=1), chains.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + 1 - 1 / chains.shape[2])


def _ess(chains: np.ndarray) -> np.ndarray:
    """With Geyer's initial monotone sequence."""
    length, total, means = chains.shape[2], chains[0].size, chains.mean(axis=2, keepdims=True)
    spectrum = fft.rfft(chains - means, padded := 2 * fft.next_fast_len(length, real=True))
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), padded)[:, :length] / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    correlation[:, 0] = 1
    even, odd = (correlation[:, first::2][:, : max((length - 1) // 2, 1)] for first in (0, 1))
    is_summed = np.logical_and.accumulate((pairs := even + odd) > 0, axis=1)[:, :-1]
    last_even, last_pair = (each[np.arange(len(each)), is_summed.sum(axis=1)] for each in (even, pairs))
    summed = (np.minimum.accumulate(pairs, axis=1)[:, :-1] * is_summed).sum(axis=1)
    time = 2 * summed - 1 + last_even * ((last_even > 0) | (last_pair >= 0))
    return total / np.maximum(time, 1 / np.log10(total))
