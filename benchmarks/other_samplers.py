"""Effective draws a second, beside nutpie's and BlackJAX's on `calib.model(study)`. Install those two first.

    python -m benchmarks.other_samplers STUDY.toml [--data-dir DATA] [--samplers calib nutpie ...]

nutpie has its default warm-up and 1,000 draws, in a chain for each of two cores. It is given calib's own fast gradient.
BlackJAX has one chain of 1,000 + 1,000 and a dense mass matrix, and is credited with two cores. Both start near calib's
posterior, and are charged only for sampling. calib is charged for all of `calib.fit`.
"""

import argparse
import time
from functools import partial

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.util import potential_energy

import calib
from calib.execution.programs import runnable
from calib.inference.density import Density
from calib.inference.diagnostics import convergence
from calib.inference.warm_start import GROUP
from calib.observations.joint import Joint

CORES, DRAWS = 2, 1000


def with_nutpie(log_density, starts: np.ndarray, low_rank: bool = False):
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    gradient, size = runnable(jax.value_and_grad(log_density), starts[0]), starts.shape[1]
    model = from_pyfunc(
        size,
        lambda: lambda position: (float((found := gradient(position))[0]), found[1]),
        lambda *_: lambda position: {"position": position},
        [np.dtype(float)],
        [(size,)],
        ["position"],
        make_initial_point_fn=lambda seed: starts[seed % len(starts)].copy(),
    )
    began = time.perf_counter()
    found = nutpie.sample(
        model, draws=DRAWS, chains=CORES, seed=0, progress_bar=False, low_rank_modified_mass_matrix=low_rank
    )
    gradients = found.sample_stats["n_steps"].sum() + found.warmup_sample_stats["n_steps"].sum()
    divergences = found.sample_stats["diverging"].sum()
    return found.posterior["position"].to_numpy(), int(gradients), int(divergences), time.perf_counter() - began


def with_blackjax(log_density, starts: np.ndarray):
    import blackjax

    def run(key, start):
        adaptation = blackjax.window_adaptation(blackjax.nuts, log_density, is_mass_matrix_diagonal=False)
        (state, tuned), warmup = adaptation.run(key, start, DRAWS)

        def step(state, key):
            state, info = blackjax.nuts(log_density, **tuned).step(key, state)
            return state, (state.position, info.num_integration_steps, info.is_divergent)

        draws, steps, is_divergent = jax.lax.scan(step, state, jax.random.split(jax.random.fold_in(key, 1), DRAWS))[1]
        return draws[None], steps.sum() + warmup.info.num_integration_steps.sum(), is_divergent.sum()

    program = runnable(run, key := jax.random.key(0), starts[0])
    began = time.perf_counter()
    return *jax.device_get(program(key, starts[0])), (time.perf_counter() - began) / CORES


SAMPLERS = {"nutpie": with_nutpie, "nutpie-low-rank": partial(with_nutpie, low_rank=True), "blackjax": with_blackjax}


def on_the_model(model, density: Density, positions: np.ndarray):
    """Its log density, of one unconstrained vector, and calib's `positions` as such vectors."""
    names = set()
    jax.eval_shape(lambda: names.update(handlers.trace(handlers.seed(model, 0)).get_trace()))
    sites = [
        {f"{name} (sampled)" if f"{name} (sampled)" in names else name: value for name, value in each.items()}
        for each in map(jax.jit(density._sites), positions)
    ]
    unravel = ravel_pytree(sites[0])[1]
    starts = np.array([ravel_pytree(each)[0] for each in sites])
    return lambda position: -potential_energy(model, (), {}, unravel(position)), starts


def report(name: str, ess: float, r_hat: float, gradients: int, divergences: int, seconds: float) -> None:
    print(
        f"{name}: {ess / seconds:.1f} effective draws a second, {gradients / ess:.0f} gradients for each "
        f"(ESS {ess:.0f}, R-hat {r_hat:.3f}, {divergences} divergences, {seconds:.0f} s)",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study")
    parser.add_argument("--data-dir")
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=list(SAMPLERS))
    options, began = parser.parse_args(), time.perf_counter()
    result = calib.fit(options.study, data_dir=options.data_dir, workers=CORES, progress=False)
    verdict, seconds = result._verdict, time.perf_counter() - began
    report("calib", verdict.min_ess_bulk, verdict.max_r_hat, result._run["gradients"], verdict.divergences, seconds)

    jax.config.update("jax_enable_x64", True)
    model, density = calib.model(options.study, data_dir=options.data_dir), Density(Joint(result._inputs))
    log_density, starts = on_the_model(model, density, result.inference_data[GROUP]["position"].to_numpy()[:, -1])
    for name in options.samplers:
        draws, *effort = SAMPLERS[name](log_density, starts)
        r_hat, ess = convergence(draws)
        report(name, ess.min(), r_hat.max(), *effort)


if __name__ == "__main__":
    main()
