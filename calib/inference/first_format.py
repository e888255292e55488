"""The chains in a checkpoint of format 1, which stored them in coordinates that are no longer used.

Those were whitened coordinates, narrowed by each walk's funnel and then sheared by polynomials.
"""

from itertools import combinations_with_replacement

import numpy as np

from calib.inference.chains import Record
from calib.inference.checkpoint import Arrays, under

_WINDOW_ENDS = (0.15, 0.4, 0.8, 1.0)


def is_first_format(arrays: Arrays) -> bool:
    return "shear.centre" in arrays


def stored_chains(arrays: Arrays, chains: int, warmup: int) -> tuple[Record, list[Record]]:
    """Each chain's last position and potential, and the draws that it had made after warm-up, in the model's terms."""
    shear = under("shear.", arrays)
    last = {
        name: np.array([arrays[f"{at}.point.{name}"] for at in range(chains)]) for name in ("position", "potential")
    }
    windows = np.count_nonzero(np.diff(np.round(np.multiply(_WINDOW_ENDS, warmup)), prepend=0))
    records = [under(f"{at}.record.", arrays) if arrays["window"] >= windows else {} for at in range(chains)]
    for record in filter(None, records):
        record["tree_depth"] = np.ceil(np.log2(record["n_steps"] + 1)).astype(int)
    return _unsheared(last, shear), [record and _unsheared(record, shear) for record in records]


def _unsheared(record: Record, shear: Arrays) -> Record:
    narrowed, log_jacobian = _narrowed(record["position"], shear)
    benders = np.column_stack([np.ones(len(narrowed)), narrowed[:, shear["benders"]]])
    monomials = benders[:, list(combinations_with_replacement(range(benders.shape[1]), 3))].prod(axis=2)
    whitened, (bent, one, other) = narrowed + monomials @ shear["cubic"].T, shear["places"].T
    np.add.at(whitened.T, bent, (shear["coefficients"] * narrowed[:, one] * narrowed[:, other]).T)
    position = shear["centre"] + whitened @ shear["basis"].T
    return record | {"position": position, "potential": record["potential"] + log_jacobian}


def _narrowed(opened: np.ndarray, shear: Arrays) -> tuple[np.ndarray, np.ndarray]:
    funnels, coordinates = under("funnel_", shear), shear["centre"] + opened @ shear["basis"].T
    log_jacobian = np.zeros(len(opened))
    for walk in range(len(funnels.get("axes", ()))):
        funnel = {name: each[walk] for name, each in funnels.items()}
        (low, width, bounded), (is_bounded, usual), shares = funnel["limits"], funnel["noise"], funnel["shares"]
        spread, noise = np.hsplit(coordinates[:, funnel["places"]], [1])
        of_prior = (low + width / (bounded + np.exp(-spread))) ** -2
        of_rest = np.exp((noise + is_bounded * (np.tanh(noise / 2) - noise) - usual) @ funnel["slopes"])
        precision = shares * of_prior + (1 - shares) * of_rest
        mean = (of_rest - of_prior) * shares**0.5 * funnel["steps"] / precision
        opened = opened + (mean + (precision**-0.5 - 1) * (opened @ funnel["axes"])) @ funnel["axes"].T
        log_jacobian -= np.log(precision).sum(axis=1) / 2
    return opened, log_jacobian
