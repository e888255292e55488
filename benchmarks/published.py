"""The network simulators beside their papers' and their authors' figures. The tests hold them to the same tables.

python benchmarks/published.py [FILE]

FILE is Leng et al.'s population (see data/README.md). Without it, `bubbles` uses its synthetic one.
"""

import sys

import pandas as pd

import calib

# Leng et al.'s stored results: R at an attack rate of 10%, 20% and 40%; deaths against C1; R with non-adherence.
BUBBLES = {
    "C1": (0.8, 0.8, 0.8, 1, None),
    "1": (0.812, 0.835, 0.886, 1.15, 0.871),
    "2": (0.825, 0.858, 0.929, 1.29, 0.911),
    "3": (0.855, 0.886, 0.916, 1.83, 0.953),
    "4": (0.886, 0.956, 1.045, 2.55, 1.044),
    "5": (0.866, 0.912, 0.980, 2.03, 0.997),
    "6": (0.929, 1.030, 1.166, 3.75, 1.177),
    "C2": (0.946, 1.104, 1.509, 5.43, None),
    "C3": (0.955, 1.142, 1.646, 6.51, None),
}
BUBBLES_SETTINGS = {
    "sar10": {"calibration": "sar10"},
    "sar20": {},
    "sar40": {"calibration": "sar40"},
    "non_adherent": {"non_adherence": 0.5},
}

# Phillips et al.'s own simulator, 2,000 runs each, at high and then low transmission:
# infections and their SD, R, student-days lost and their SD, median duration.
SCHOOL = {
    "15-2-random": ((42.7, 28.3, 3.86, 527, 309, 38), (13.0, 14.3, 1.95, 293, 255, 25)),
    "15-2-siblings": ((17.0, 12.8, 3.76, 191, 118, 22), (7.8, 7.7, 1.84, 162, 108, 21)),
    "8-2-random": ((11.8, 11.6, 2.11, 132, 99, 24), (4.3, 5.5, 1.15, 76, 70, 18)),
    "8-2-siblings": ((6.5, 5.5, 2.04, 72, 43, 21), (3.3, 3.5, 1.15, 57, 41, 18)),
    "7-3-random": ((9.1, 10.2, 1.71, 98, 81, 21), (3.8, 5.2, 0.96, 61, 57, 17)),
    "7-3-siblings": ((5.5, 4.9, 1.73, 58, 36, 21), (3.1, 3.5, 0.95, 48, 38, 17)),
    "8-1-random": ((12.5, 11.9, 2.31, 138, 103, 25), (4.3, 5.5, 1.23, 77, 67, 18)),
    "8-1-alternating": ((9.5, 8.9, 2.25, 128, 99, 23), (3.9, 4.5, 1.18, 76, 68, 18)),
    "15-1-random": ((43.2, 27.9, 3.94, 528, 302, 39), (12.5, 13.7, 1.93, 289, 236, 24)),
    "15-1-alternating": ((31.3, 24.2, 4.05, 492, 338, 35), (10.2, 10.1, 1.94, 265, 226, 24)),
    "30-1-random": ((139.0, 44.1, 7.29, 1800, 651, 51), (54.7, 41.2, 3.39, 1471, 972, 46)),
}

# Phillips et al.'s Table S1: the day and height (in 10,000 attendees) of each stage's peak, at 15:2, 8:2 and 7:3.
STAGES = ("presymptomatic", "exposed", "symptomatic", "asymptomatic")
PEAKS = {
    "random-high": (
        (12, 0, 0, 304, 200, 200),
        (18, 3, 3, 497, 252, 204),
        (12, 2, 2, 49, 37, 35),
        (19, 5, 5, 165, 198, 111),
    ),
    "siblings-high": (
        (4, 0, 0, 193, 200, 199),
        (3, 3, 2, 336, 227, 195),
        (4, 2, 2, 30, 34, 37),
        (5, 5, 4, 82, 113, 103),
    ),
    "random-low": ((0, 0, 0, 118, 200, 200), (4, 3, 5, 96, 113, 128), (2, 2, 2, 19, 27, 21), (5, 4, 5, 69, 111, 100)),
    "siblings-low": ((0, 0, 0, 118, 200, 201), (2, 2, 3, 96, 105, 117), (2, 2, 2, 19, 30, 21), (5, 5, 5, 62, 102, 102)),
}


def school_peaks(runs=10_000):
    """One row for each scenario and stage, over the first 30 days of the runs with a secondary case."""
    rows = {}
    for ending, by_stage in PEAKS.items():
        for at, ratio in enumerate(("15-2", "8-2", "7-3")):
            name = f"{ratio}-{ending}"
            curves = calib.simulate("school", scenario=name, runs=runs, table="curves", progress=False)
            for stage, published in zip(STAGES, by_stage, strict=True):
                mean = curves["mean"][(curves["curve"] == stage) & (curves["step"] <= 30)].to_numpy()
                rows[name, stage] = (mean.argmax(), published[at], 1e4 * mean.max(), published[3 + at])
    return pd.DataFrame(rows, ["day", "day_published", "height", "height_published"]).T


def bubbles(households, runs=10_000):
    """One row a scenario. Columns that end in `_published` are the paper's."""
    columns = ["sar10", "sar20", "sar40", "deaths", "non_adherent"]
    table = pd.DataFrame.from_dict(BUBBLES, "index", float, [f"{name}_published" for name in columns])
    for name, settings in BUBBLES_SETTINGS.items():
        scenarios = list(table.index[table[f"{name}_published"].notna()])
        parameters = settings | {"households": households, "runs_per_pruning": runs // 10}
        rows = calib.simulate("bubbles", scenario=scenarios, runs=runs, parameters=parameters, progress=False)
        means = rows.groupby("scenario")[["R", "deaths"]].mean()
        table[name] = means["R"]
        if not settings:
            table["deaths"] = means["deaths"] / means["deaths"]["C1"]
    return table[sorted(table)]


def school(runs=10_000):
    """One row a scenario. A `z` is the gap in standard errors of the authors' mean."""
    rows = calib.simulate("school", scenario="all", runs=runs, parameters={"variant": "repository"}, progress=False)
    table = {}
    for name, levels in SCHOOL.items():
        for level, (infections, infections_sd, r, lost, lost_sd, days) in zip(("high", "low"), levels, strict=True):
            ours = rows[rows["scenario"] == f"{name}-{level}"]
            table[f"{name}-{level}"] = {
                "infections": ours["infections"].mean(),
                "infections_z": (ours["infections"].mean() - infections) / infections_sd * 2000**0.5,
                "days_lost": ours["student_days_lost"].mean(),
                "days_lost_z": (ours["student_days_lost"].mean() - lost) / lost_sd * 2000**0.5,
                "R": ours["R_index"].mean(),
                "R_published": r,
                "duration": ours["duration"].median(),
                "duration_published": days,
            }
    return pd.DataFrame(table).T


def means(model, outcomes, runs=10_000):
    summary = calib.simulate(model, scenario="all", runs=runs, table="summary", progress=False)
    chosen = summary[summary["outcome"].isin(outcomes)]
    return chosen.pivot_table(["mean", "monte_carlo_error", "median"], "scenario", "outcome", sort=False)


if __name__ == "__main__":
    print("bubbles", bubbles(sys.argv[1] if sys.argv[1:] else "synthetic").round(3).to_string(), sep="\n")
    print("school, variant=repository", school().round(2).to_string(), sep="\n")
    print("school, Table S1", school_peaks().round().to_string(), sep="\n")
    print("school", means("school", ["infections", "student_days_lost", "duration", "R_index"]).round(2).to_string())
    print("classroom", means("classroom", ["infections", "infections_classroom", "days_absent"]).round(3).to_string())
