"""Following an error's advice to the letter, as a user would."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from calib.errors import InputError
from tests.studies import epidemic, inputs_of


def advised(message, *keys):
    """The first setting that it gives for each of these keys."""
    found = {}
    for line in re.findall(r"`([^`]+ = [^`]+)`", message):
        if line.startswith(keys):
            found = tomllib.loads(line) | found
    assert set(found) == set(keys), message
    return found


def refusal(read, *given, **keys):
    with pytest.raises(InputError) as error:
        read(*given, **keys)
    return str(error.value)


def cases(rows, format=2, **keys):
    """The tidy rows of a table of cases, and the notices."""
    study = epidemic({"kind": "cases", "file": rows, **keys}, pathogen="covid-19") | {"format": format}
    inputs = inputs_of({key: value for key, value in study.items() if key not in ("start", "end", "compliance")})
    return inputs.datasets[0].rows, " ".join(inputs.notices)


def falling(seed, days=56, level=400):
    """Synthetic daily counts from a Monday, with a weekly pattern."""
    mean = level * 0.985 ** np.arange(days) * np.resize([1.2, 1.1, 1, 1, 1, 0.9, 0.8], days)
    counts = np.random.default_rng(seed).negative_binomial(80, 80 / (80 + mean))
    return pd.Series(counts, pd.date_range("2022-01-03", periods=days, name="date"), name="count")


def table(counts):
    return counts.rename("count").rename_axis("date").reset_index()


def spans(rows):
    return rows[["count", "period_days"]].to_numpy().tolist()
