import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import calib
from calib.analyses.comparison.loo import leave_one_out
from calib.analyses.comparison.match_observations import observations_of, pair_up
from calib.api.compare import compare
from calib.cli import app
from tests.browser import faults_in_browser
from tests.studies import at_centre, epidemic, households, inputs_of, joint_of

NO_AGE_EFFECTS = dict.fromkeys(
    ("child_susceptibility", "child_infectivity", "adult_susceptibility", "adult_infectivity"), 1
)
SIZES = {"size": [3, 3, 4, 4], "infected": [1, 2, 1, 3], "households": [5, 2, 4, 1]}


def members():
    """Synthetic households, some with two index cases, an unknown one or a member with no result."""
    rng, rows = np.random.default_rng(0), []
    for number in range(24):
        index = [[1, 0, 0, 0], [1, 1, 0, 0], [None] * 4][number % 3]
        for place in range(rng.integers(3, 5)):
            infected = 1 if place == 0 or index[place] else rng.choice([0, 0, 1, 1, None])
            rows.append((f"h{number}", "ab"[number % 2], rng.integers(1, 70), index[place], infected))
    return pd.DataFrame(rows, columns=["household", "study", "age", "index", "infected"])


def grouped(rows, *bounds):
    return households("household_members", rows, NO_AGE_EFFECTS) | {"households": {"age_groups": list(bounds)}}


def paired(*studies):
    return pair_up(*(observations_of(inputs_of(study)) for study in studies), ("a", "b"))


def stored_terms(study):
    joint = joint_of(study)
    ((key, terms),) = at_centre(joint, joint.log_likelihood).items()
    return np.repeat(terms, joint.streams[key].repeats)


def test_one_model_written_two_ways_gives_each_household_one_score(doubles):
    """With no effect of age or study, the groups change only the order of the terms and what each is the chance of."""
    studies = grouped(members(), 0, 20, 50), grouped(members().drop(columns=["study", "age"])[::-1], 0, 20)
    (pair,), (ours, theirs) = paired(*studies), map(stored_terms, studies)
    np.testing.assert_allclose(theirs[pair.order] + pair.regrouping, ours, atol=1e-9)
    assert not np.allclose(theirs + pair.regrouping, ours, atol=0.1)
    assert not np.allclose(theirs[pair.order], ours, atol=0.1)


def test_chances_of_being_the_index_case_are_not_carried_between_age_groups():
    rows = {"household": [1, 1, 1], "age": [5, 15, 40], "index": [0.3, 0.7, 0], "infected": [1, 1, 0]}
    assert paired(grouped(rows, 0, 20), grouped(rows, 0, 10))[0].regrouping is None
    assert paired(grouped(rows, 0, 20), grouped(rows, 0, 20))[0].regrouping == [0]


def test_names_order_and_layout_do_not_make_data_different():
    one_row_each = pd.DataFrame(SIZES).loc[np.repeat(range(4), SIZES["households"])[::-1], ["size", "infected"]]
    (pair,) = paired(households("final_sizes", SIZES, name="Ours"), households("final_sizes", one_row_each))
    assert list(pair.order) == list(range(12))
    study = epidemic()
    renamed = [entry | {"name": f"Set {at}"} for at, entry in enumerate(study["data"])][::-1]
    assert [pair.theirs.stream.name for pair in paired(study, epidemic(*renamed))] == ["Set 0", "Set 1"]


def test_different_data_are_refused():
    sizes, (cases, homes) = households("final_sizes", SIZES), epidemic()["data"]
    older = members().assign(age=lambda rows: rows["age"].where(rows.index > 0, 99))
    for ours, theirs, message in [
        (sizes, households("final_sizes", SIZES | {"households": [4, 3, 4, 1]}), r"\(size 3, infected 1, .* no match"),
        (sizes, households("final_sizes", SIZES, design="community"), "only one has the column 'index_cases'"),
        (grouped(members(), 0, 20, 90), grouped(older, 0, 20, 90), "household h0 have other ages"),
        (epidemic(), epidemic(cases | {"drop_last_days": 3}, homes), "they have 106 and 103"),
        (epidemic(), epidemic(cases | {"kind": "admissions"}, homes), "of a is not in b"),
        (epidemic(cases), epidemic(), "of b is not in a"),
    ]:
        with pytest.raises(calib.InputError, match=f"fits of different data.*{message}"):
            paired(ours, theirs)


def shifted(result, **by_key):
    """A fit whose log-likelihood is higher by so much for each observation, and so is its score."""
    tree = result.inference_data.copy(deep=True)
    for key, shift in by_key.items():
        tree["log_likelihood"][key] += shift
    return replace(result, inference_data=tree, folder=None)


def failed(result):
    return replace(result, _run=result._run | {"diagnostics": result._run["diagnostics"] | {"converged": False}})


@pytest.mark.parametrize(
    ("mean", "swing", "preferred", "words"),
    [(-0.3, 0.5, "fit 2", "better than"), (-0.3, 2, None, "could be chance"), (-0.05, 0.01, None, "equally well")],
)
def test_the_verdict_weighs_a_difference_against_its_error(small_result, mean, swing, preferred, words):
    shift = mean + swing * np.tile([1, -1], 21)
    comparison = compare([shifted(small_result, households=shift), small_result])
    total = comparison.loo.iloc[-1]
    assert (total["fit"], total["data"], total["observations"]) == ("fit 1", "", 42)
    assert total["difference"] == pytest.approx(42 * mean)
    assert total["difference_error"] == pytest.approx(swing * 42 / np.sqrt(41))
    assert comparison.preferred == preferred
    assert words in " ".join(str(comparison).split())


def test_an_unreliable_or_missing_score_prefers_nothing(small_result):
    wild = np.zeros((4, 1000, 42))
    wild[..., 0] = -3 * np.random.default_rng(0).exponential(size=(4, 1000))
    comparison = compare([small_result, shifted(small_result, households=wild - 1)])
    assert comparison.preferred is None
    assert "not reliable" in " ".join(str(comparison).split())
    tree = small_result.inference_data.copy()
    tree["log_likelihood"] = tree["log_likelihood"].to_dataset().drop_vars("households")
    comparison = compare([small_result, replace(small_result, inference_data=tree)])
    assert comparison.loo["difference"].iloc[2:].isna().all()
    assert "households are too many" in " ".join(str(comparison).split())


def test_streams_add_up_and_correlated_noise_is_not_scored_against_independent(synthetic):
    (cases, counts), (homes, sizes) = leave_one_out(synthetic).items()
    rng = np.random.default_rng(0)
    shifts = [rng.normal(-0.2, 0.3, len(each.pointwise)) for each in (counts, sizes)]
    worse = shifted(synthetic, **{cases: shifts[0], homes: shifts[1]})
    total = compare([synthetic, worse]).loo.iloc[-1]
    assert total["difference"] == pytest.approx(sum(map(np.sum, shifts)))
    assert total["difference_error"] ** 2 == pytest.approx(sum(len(each) * each.var(ddof=1) for each in shifts))

    series, *rest = worse._inputs.datasets
    independent = replace(series, spec=series.spec.model_copy(update={"noise_correlation": 0}))
    comparison = compare([synthetic, replace(worse, _inputs=replace(worse._inputs, datasets=(independent, *rest)))])
    assert list(comparison.loo["difference"].iloc[-3:].notna()) == [False, True, False]
    assert comparison.preferred is None
    assert "only one of them has correlated noise" in " ".join(str(comparison).split())


def test_the_command_marks_a_failed_fit_and_overwrites_nothing(small_result, tmp_path):
    from calib.results.folder import write_result

    folders = [tmp_path / "=a" / "fit", tmp_path / "b&c" / "fit"]
    for folder, result in zip(folders, (failed(shifted(small_result, households=1)), small_result), strict=True):
        folder.mkdir(parents=True)
        write_result(result, folder)
    finished = CliRunner().invoke(app, ["compare", *map(str, folders), "--out", str(tmp_path / "out")])
    assert finished.exit_code == 3
    assert "=a/fit (FAILED)" in finished.stdout
    record = json.loads((tmp_path / "out" / "comparison.json").read_text(encoding="utf-8"))
    assert (record["format"], record["reference"], record["preferred"]) == (1, "b&c/fit", None)
    assert set(pd.read_csv(tmp_path / "out" / "estimates.csv")["fit"]) == {"'=a/fit", "b&c/fit"}
    assert "b&c" not in (tmp_path / "out" / "comparison.html").read_text(encoding="utf-8")

    (tmp_path / "loo.csv").write_text("mine")
    for arguments, overwrite, message in [
        ((folders, tmp_path / "out"), False, "not empty"),
        ((folders, tmp_path), True, "its own loo.csv would be replaced"),
        (([folders[0], folders[0]],), False, "given twice"),
        ((folders[0],), False, "two or more"),
    ]:
        with pytest.raises(calib.InputError, match=message):
            compare(*arguments, overwrite=overwrite)
    assert faults_in_browser(tmp_path / "out" / "comparison.html") == []
