"""NumPyro's own NUTS on `calib.model(study)`, against `calib.fit`.

    python -m benchmarks.stock_nuts longini_koopman synthetic

For each quantity with no date, z is the difference of the two means over its Monte Carlo error. It exits with 1 if any
is beyond 4, or if stock NUTS did not converge.
"""

import argparse
import sys
import time

import jax
import numpy as np
import numpyro
import pandas as pd
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer import MCMC, NUTS, init_to_median

import calib

MOST_Z, MOST_R_HAT = 4, 1.02


def stock_draws(study, seed, chains=4, warmup=500, draws=1000, defaults=False):
    """By site, [chain, draw, ...]."""
    model = calib.model(study)
    kernel = (
        NUTS(model) if defaults else NUTS(model, dense_mass=True, init_strategy=init_to_median, target_accept_prob=0.9)
    )
    mcmc = MCMC(
        kernel, num_warmup=warmup, num_samples=draws, num_chains=chains, chain_method="sequential", progress_bar=False
    )
    mcmc.run(jax.random.key(seed))
    return jax.device_get(mcmc.get_samples(group_by_chain=True))


def compared(stock, posterior):
    rows = []
    for name in (name for name in posterior if "date" not in posterior[name].dims):
        both = [np.asarray(each, float).reshape(*each.shape[:2], -1) for each in (stock[name], posterior[name])]
        for cell in np.flatnonzero(both[1].std(axis=(0, 1)) > 1e-9 * np.abs(both[1]).max(axis=(0, 1))):
            theirs, ours = (each[..., cell] for each in both)
            error = np.sqrt(sum(each.var() / effective_sample_size(each) for each in (theirs, ours)))
            means = {"stock": theirs.mean(), "calib": ours.mean(), "z": (theirs.mean() - ours.mean()) / error}
            rows.append(
                {"quantity": name, **means, "sd_ratio": theirs.std() / ours.std(), "r_hat": split_gelman_rubin(theirs)}
            )
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="+")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--defaults", action="store_true", help="NUTS(model), with no options")
    parser.add_argument("--single", action="store_true", help="without numpyro.enable_x64()")
    arguments, passed = parser.parse_args(), True
    numpyro.enable_x64(not arguments.single)
    for study in arguments.studies:
        posterior, began = calib.fit(study, seed=arguments.seed, progress=False).posterior, time.perf_counter()
        table = compared(stock_draws(study, arguments.seed, defaults=arguments.defaults), posterior)
        print(table.drop_duplicates("quantity").to_string(index=False, float_format="{:.4g}".format))
        z, r_hat, seconds = table["z"].abs().max(), table["r_hat"].max(), time.perf_counter() - began
        print(
            f"{study}: {len(table)} values, |z| at most {z:.2f}, R-hat at most {r_hat:.3f}, {seconds:.0f} s\n",
            flush=True,
        )
        passed &= bool(z <= MOST_Z and r_hat <= MOST_R_HAT)
    sys.exit(not passed)


if __name__ == "__main__":
    main()
