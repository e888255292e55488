"""A study as it would have stood on a past date."""

import datetime as dt
from dataclasses import replace

import pandas as pd

from calib.errors import problem
from calib.study.schema import Counts, HouseholdData, ReportOptions, Surveillance
from calib.tables.inputs import Dataset, Inputs
from calib.text import fold


def cut_at(inputs: Inputs, date: dt.date) -> tuple[Inputs, list[str]]:
    """With a note of each thing that was left out. School holidays stay, since they are known in advance."""
    study, notes, datasets = inputs.study, [], []
    periods = [period for period in study.compliance if period.ramp_start <= date]
    later = study.compliance[len(periods) :]
    notes += [f"The compliance period '{period.name}' had not begun, and is left out." for period in later]
    for dataset in inputs.datasets:
        spec = dataset.spec
        if "date" not in dataset.rows:
            notes.append(
                f"{spec.name} is left out, since it has no dates to show what was known by then. To use it, give it a "
                "`date` column, with the day on which each result was known."
            )
        elif isinstance(spec, HouseholdData) and fold(spec.period or "") in [fold(each.name) for each in later]:
            notes.append(f"{spec.name} is left out, since its compliance period had not begun.")
        elif (known := _known_by(dataset, date)).rows.empty:
            notes.append(f"{spec.name} is left out, since it had no rows by then.")
        else:
            datasets.append(known)
    _refuse_unseen_regions(inputs, datasets, date)
    changes = {
        "end": date,
        "data": [dataset.spec for dataset in datasets],
        "compliance": periods,
        "compliance_walk": study.compliance_walk if periods else None,
        "scenarios": [],
        "alternatives": {},
        "report": ReportOptions(),
        "truth": None,
    }
    tables = {key: table for key, table in inputs.tables.items() if key != "truth"}
    notices = [f"For a backtest, every set of data is cut at {date}.", *notes]
    cut = replace(inputs, study=study.model_copy(update=changes), datasets=tuple(datasets), tables=tables)
    return replace(cut, notices=notices), notes


def _known_by(dataset: Dataset, date: dt.date) -> Dataset:
    """A study that distrusts the last days of its file would have done so then too."""
    distrusted = dataset.spec.drop_last_days or 0 if isinstance(dataset.spec, Counts) else 0
    known = dataset.rows["date"] <= pd.Timestamp(date - dt.timedelta(distrusted))
    return replace(dataset, rows=dataset.rows[known].reset_index(drop=True))


def _refuse_unseen_regions(inputs: Inputs, datasets: list[Dataset], date: dt.date) -> None:
    if not any(isinstance(dataset.spec, Counts) for dataset in datasets):
        raise problem(f"--date {date}", "the study has no counts by then", "Choose a later date.")
    seen = {region for each in datasets if isinstance(each.spec, Surveillance) for region in each.rows["region"]}
    if unseen := [region for region in inputs.study.regions or () if region not in seen]:
        remedy = "Choose a later date, or leave the region out with `regions`."
        raise problem(f"--date {date}", f"the study has no data on '{unseen[0]}' by then", remedy)
