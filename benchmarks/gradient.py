"""Time the gradient of a study's log posterior, beside the same model in plain diffrax.

    python -m benchmarks.gradient --data-dir DATA        London
    python -m benchmarks.gradient --study synthetic      needs no data
    python -m benchmarks.gradient --against CHECKOUT     also beside the calib in that folder

The baseline is pure JAX with XLA's defaults. It has the paper's full equations, adaptive Tsit5 told of the days when
behaviour changes, and the default adjoint. Its tolerance of 1e-4 is about the fast solver's accuracy. Each side runs
in its own process on one thread, since XLA reads its flags once. They take turns, so that other load on the machine
falls on all, and each keeps its best round.
"""

import argparse
import multiprocessing
import os
import resource
import runpy
import sys
import time
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

ROUNDS, SECONDS_A_ROUND = 8, 1.0
PLAIN, PURE, FAST, OTHER = "plain diffrax", "calib, pure JAX", "calib", "the other calib"
ONE_THREAD = {"NPROC": "1", "PJRT_NPROC": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_CPU_ENABLE_ASYNC_DISPATCH": "0"}


def median_milliseconds(function, *arguments, seconds: float = SECONDS_A_ROUND) -> float:
    import jax

    times, deadline = [], time.perf_counter() + seconds
    while time.perf_counter() < deadline:
        began = time.process_time()
        jax.block_until_ready(function(*arguments))
        times.append(time.process_time() - began)
    return 1000 * float(np.median(times))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def serve_from(checkout: Path, *arguments) -> None:
    """With that release's own `serve`. Nothing here may import calib before this."""
    sys.path.insert(0, str(checkout))
    runpy.run_path(str(checkout / "benchmarks" / "gradient.py"))["serve"](FAST, *arguments)


def serve(side: str, study: str | dict, data_dir: Path | None, pipe: Connection) -> None:
    os.environ.pop("XLA_FLAGS", None)
    os.environ |= ONE_THREAD | {"CALIB_PURE_JAX": "" if side == FAST else "1"}
    import jax

    from calib.compartments import reference
    from calib.execution.programs import runnable
    from calib.inference.density import Density
    from calib.observations.joint import Joint
    from calib.observations.reading import load_study, read_inputs
    from calib.runtime import float64, fuse_small_loops

    if side == PLAIN:
        jax.devices()  # which starts XLA before calib can give it a flag
    fuse_small_loops()
    with float64():
        joint = Joint(read_inputs(load_study(study, data_dir)))
        if side == PLAIN:
            joint.twin.solver = partial(reference.solve, tolerance=1e-4)
        density = Density(joint)
        position = np.median(density.draw_prior(np.random.SeedSequence(0), 500), axis=0)
        began, function = time.process_time(), jax.value_and_grad(density.potential)
        gradient = jax.jit(function) if side == PLAIN else runnable(function, position)
        pipe.send((*jax.device_get(gradient(position)), time.process_time() - began, peak_megabytes()))
        while pipe.recv():
            pipe.send(median_milliseconds(gradient, position))


def time_gradients(
    study: str | dict, data_dir: Path | None, against: Path | None = None
) -> dict[str, dict[str, float]]:
    context, pipes, results = multiprocessing.get_context("spawn"), {}, {}
    for side in (PLAIN, PURE, FAST, *[OTHER] * bool(against)):
        pipes[side], theirs = context.Pipe()
        target = partial(serve_from, against) if side == OTHER else partial(serve, side)
        context.Process(target=target, args=(study, data_dir, theirs), daemon=True).start()
        theirs.close()
        results[side] = pipes[side].recv()
    best = dict.fromkeys(pipes, np.inf)
    for _ in range(ROUNDS):
        for side, pipe in pipes.items():
            pipe.send(True)
            best[side] = min(best[side], pipe.recv())
    for pipe in pipes.values():
        pipe.send(False)
    slow, fast = results[PLAIN][1], results[FAST][1]
    difference = np.linalg.norm(fast - slow) / np.linalg.norm(slow)
    print(f"{len(fast)} parameters. calib's gradient differs from diffrax's by {difference:.1e} of its length.")
    if not difference < 0.01:
        raise SystemExit("The two sides are not the same model, so their times cannot be compared.")
    return {
        side: {"gradient_ms": best[side], "compile_s": seconds, "memory_mb": memory, "log_posterior": -float(potential)}
        for side, (potential, _, seconds, memory) in results.items()
    }


def main() -> None:
    import pandas as pd

    from benchmarks.workflows import plain_london

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--study", help="default: London if its data are found, and otherwise synthetic")
    parser.add_argument("--data-dir", type=Path, help="default: ../shared/data")
    parser.add_argument("--against", type=Path, help="a checkout of another release")
    options = parser.parse_args()
    beside = Path(__file__).resolve().parents[2] / "shared" / "data"
    data_dir = options.data_dir or (beside if beside.is_dir() else None)
    sides = time_gradients(options.study or (plain_london() if data_dir else "synthetic"), data_dir, options.against)
    print(pd.DataFrame(sides).T.round(2).to_string())
    if options.against:
        print(f"{sides[OTHER]['gradient_ms'] / sides[FAST]['gradient_ms']:.2f} times as fast as {OTHER}")
    print(f"ratio {sides[PLAIN]['gradient_ms'] / sides[FAST]['gradient_ms']:.1f}")


if __name__ == "__main__":
    main()
