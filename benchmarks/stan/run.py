"""Fit London's joint model in Stan, time it, and set its posterior beside calib's.

    python -m benchmarks.workflows DATA RESULT_DIR
    python -m benchmarks.stan.run RESULT_DIR --out stan.json

It needs Linux, a C++ compiler with 6 GB of memory, and these packages, but neither calib nor JAX:

    pip install pystan==3.10.0 arviz==0.23.4 netcdf4 psutil

The program follows the paper and the model cards, and shares no code with calib. Times are processor times. Chains
run one after another with RK4 at one step a day, which is much faster here than Stan's own solvers.
`gradient_ms_ode` is for the adjoint solver at a tolerance of 1e-4. `solver_error_*` is the worst relative error in a
day's infections. `sampling_cpu_seconds` and `gradients` include the warm-up, but not the search for the mode.
"""

import argparse
import datetime
import importlib.metadata
import json
import os
import tempfile
from pathlib import Path

import xarray

from benchmarks.stan import compare, sampling
from benchmarks.stan.data import COORDINATES, Data, read_study, stan_data
from benchmarks.stan.program import ADJOINT, Program, compile_program

REPORT_DATE = datetime.date(2020, 4, 15)
_CHECKED_DRAWS = 200


def measure(arguments: argparse.Namespace) -> Data:
    study = read_study(arguments.result)
    data = stan_data(arguments.result, study, REPORT_DATE)
    model, figures = compile_program(data)
    program = Program(data)
    plan = sampling.Plan(
        arguments.chains, arguments.warmup, arguments.draws, study["sampler"]["target_accept"], arguments.seed
    )
    # Before anything else, since the sampler's process is a fork and would count this one's memory.
    free, costs = sampling.sample(model, program, plan)
    ours = compare.stan_draws(program, free)

    points = free.reshape(-1, COORDINATES)
    points = points[:: max(len(points) // 50, 1)]
    adjoint = program.with_options(solver=ADJOINT)
    figures |= costs | compare.diagnostics(ours)
    figures |= {
        "gradient_ms_rk4": program.gradient_ms(points),
        "gradient_ms_ode": adjoint.gradient_ms(points[::10]),
        "solver_error_rk4": program.solver_error(points),
        "solver_error_ode": adjoint.solver_error(points),
    }

    with xarray.open_datatree(arguments.result / "posterior.nc") as result:
        theirs = compare.calib_draws(result, study, REPORT_DATE)
        densities = compare.density_differences(program, result, study, theirs, _CHECKED_DRAWS)
    table = compare.posterior_table(ours, theirs)
    print(f"Stan less calib, at {_CHECKED_DRAWS} of calib's draws (relative, for the last four)\n")
    print(densities.to_string(float_format="{:.1e}".format))
    print(f"\nPosteriors. R is on {REPORT_DATE}, and ever_infected on {study['end']}.")
    print("z is Stan less calib, in combined Monte Carlo standard errors.\n")
    print(table.to_string(float_format="{:.4g}".format))
    return figures | {
        "largest_log_posterior_difference": densities.loc["log posterior, less its mean", "largest"],
        "largest_z_of_means": table["mean", "z"].abs().max(),
        "largest_z": table.xs("z", axis=1, level=1).abs().max(axis=None),
        "sampler": "NUTS with a diagonal metric, whitened by the Hessian at the mode; RK4 at one step a day",
        **vars(plan),
        **{package: importlib.metadata.version(package) for package in ("pystan", "httpstan")},
    }


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("result", type=Path, help="the folder that calib fit wrote")
    parser.add_argument("--out", type=Path, required=True, help="the JSON file for the measurements")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--warmup", type=int, default=150)
    parser.add_argument("--draws", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as cache:
        # PyStan caches both programs and seeded fits, and either would spoil the timings.
        os.environ["XDG_CACHE_HOME"] = cache
        figures = measure(arguments)
    arguments.out.write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
