import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib.household_theory.covariates import read_covariates
from tests.studies import households, inputs_of
from tests.tables.advice import advised, refusal

MEMBERS = pd.DataFrame(
    {
        "household": [1, 1, 1, 2, 2, 2],
        "index": [1, 0, 0, 1, 0, 0],
        "infected": [1, 1, 0, 1, 1, 1],
        "onset": [10, 14, None, 3, 2, None],
        "followed_until": [30, 30, 20, 25, None, None],
        "vaccinated": ["yes", "no", "no", "no", "yes", ""],
    },
    dtype=object,
)
ACTING = {"covariates": {"susceptibility": ["vaccinated"]}}


def read(rows, format=2, **keys):
    study = households("household_members", rows, **keys) | {"format": format, "pathogen": "covid-19"}
    inputs = inputs_of(study)
    return inputs.datasets[0], " ".join(inputs.notices)


def with_cell(column, row, value, rows=MEMBERS):
    rows = rows.copy()
    rows.loc[row, column] = value
    return rows


def as_dates(rows, pattern="%Y-%m-%d"):
    days = rows[["onset", "followed_until"]].astype(float)
    return rows.assign(
        **{name: pd.to_datetime(days[name], unit="D", origin="2021-03-01").dt.strftime(pattern) for name in days}
    )


def test_days_are_counted_from_the_index_cases_onset():
    rows = read(MEMBERS)[0].rows.fillna(-99).sort_values(["household", "onset"])
    assert rows["onset"].tolist() == [-99, 0, 4, -99, -1, 0]
    assert rows["followed_until"].tolist() == [10, 20, 20, 22, 22, 22]
    assert rows["symptomatic"].tolist() == [-99, 1, 1, 0, 1, 1]


@settings(max_examples=10)
@given(st.permutations(range(6)), st.integers(-50, 400), st.sampled_from([None, "%Y-%m-%d", "%d %b %Y"]))
def test_the_order_of_rows_and_the_spelling_of_days_change_nothing(order, shift, pattern):
    rows = MEMBERS.assign(**{name: MEMBERS[name].astype(float) + shift for name in ("onset", "followed_until")})
    rows = (as_dates(rows, pattern) if pattern else rows).iloc[order]
    pd.testing.assert_frame_equal(read(rows, **ACTING)[0].rows, read(MEMBERS, **ACTING)[0].rows)


@pytest.mark.parametrize(
    ("rows", "place", "cause", "remedy"),
    [
        (with_cell("onset", 1, 31), "row 2, column 'onset'", "after the end of follow-up", "move `followed_until`"),
        (with_cell("onset", 2, 12), "row 3, column 'onset'", "was not infected", "mark them as infected"),
        (with_cell("onset", 1, "2021-03-15"), "row 2, column 'onset'", "the others are day numbers", "date_origin"),
        (
            with_cell("followed_until", 3, "25", as_dates(MEMBERS)),
            "row 4, column 'followed_until'",
            "are dates",
            "one way",
        ),
        (with_cell("onset", 4, -300), "row 5, column 'onset'", "over 180 days", "empty the cell"),
        (MEMBERS.assign(symptomatic=[1, 0, 0, 1, 1, 0]), "row 2, column 'onset'", "no symptoms", "Mark them"),
        (MEMBERS.assign(vaccinated="no"), "row 1, column 'vaccinated'", "wherever it is given", "Remove 'vaccinated'"),
        (with_cell("vaccinated", 2, "yse"), "row 3, column 'vaccinated'", "neither yes nor no", "codes.vaccinated"),
    ],
)
def test_a_fault_is_named_with_its_row_and_remedy(rows, place, cause, remedy):
    message = refusal(read, rows, **ACTING)
    assert [part for part in (place, cause, remedy) if part not in message] == []


def test_an_origin_lets_dates_and_day_numbers_be_mixed():
    rows = read(with_cell("onset", 1, "2021-03-15"), date_origin="2021-03-01")[0].rows
    pd.testing.assert_frame_equal(rows, read(MEMBERS)[0].rows)


def terms(values, **keys):
    dataset, _ = read(MEMBERS.assign(vaccinated=values), **ACTING, **keys)
    found = read_covariates([dataset])
    order = dataset.rows.sort_values(["household", "index", "infected", "onset"], ascending=[True, False, False, True])
    return {(name, term.label): term.values(order).tolist() for name in found for term in found[name]}


@pytest.mark.parametrize("missing", ["", "NA", "Unknown", "don't know", "None", None])
def test_a_missing_value_is_never_no(missing):
    assert terms(["Yes", "no", "N", "no", "y", missing]) == {
        ("relative_susceptibility", "vaccinated"): [1, 0, 0, 0, 1, 0],
        ("relative_susceptibility_if_missing", "vaccinated"): [0, 0, 0, 0, 0, 1],
    }


def test_a_code_for_unknown_is_not_taken_as_a_number():
    values = [1, 0, 0, 0, 1, 9]
    assert terms(values, **advised(refusal(terms, values), "codes")) == terms([1, 0, 0, 0, 1, None])


def test_levels_are_set_against_none_or_the_one_named():
    values = ["two", "None", "one", "none", "Two", "one"]
    assert [label for _, label in terms(values)] == ["vaccinated: one", "vaccinated: Two"]
    assert [label for _, label in terms([0, 1, 2, 0, 1, 2], reference={"vaccinated": 2})] == [
        "vaccinated: 0",
        "vaccinated: 1",
    ]
    assert list(terms([1, 2, 3, 4, 5, 9.0], codes={"vaccinated": {"unknown": []}}).values()) == [[-3, -2, -1, 0, 1, 5]]


@pytest.mark.parametrize(
    ("values", "ones"), [("F F F F M M", [0, 0, 0, 0, 1, 1]), ("no no no no mRNA no", [0, 0, 0, 0, 1, 0])]
)
def test_a_level_may_look_like_no(values, ones):
    assert terms(values.split()) == {("relative_susceptibility", "vaccinated"): ones}


def test_a_households_covariate_may_be_written_once():
    rows = pd.DataFrame({"household": np.repeat(np.arange(20), 2), "index": [1, 0] * 20, "infected": [1, 0] * 20})
    dataset, notices = read(rows.assign(variant=["alpha", "", "delta", ""] * 10), covariates={"infectivity": "variant"})
    assert dataset.rows["variant"].value_counts().to_dict() == {"alpha": 20, "delta": 20}
    assert "20 members took their housemates'" in notices


def test_several_visits_give_the_first_onset_and_the_last_day():
    earlier = MEMBERS.assign(person=range(6), followed_until=1, onset=None, infected=0)
    visits = pd.concat([earlier, MEMBERS.assign(person=range(6), followed_until=[30, 30, 20, 25, 25, 25])])
    rows = read(visits, columns={"person": "person"}, **ACTING)[0].rows
    pd.testing.assert_frame_equal(rows, read(MEMBERS, **ACTING)[0].rows)


@pytest.mark.parametrize("keys", [{"format": 1}, {"onsets": False}])
def test_onsets_that_are_left_out_leave_the_table_of_final_sizes(keys):
    dataset, plain = read(MEMBERS, **keys)[0], read(MEMBERS[["household", "index", "infected"]])[0]
    pd.testing.assert_frame_equal(dataset.rows, plain.rows)
    assert type(dataset) is type(plain) and not dataset.spec.community_risk


def test_format_1_says_how_to_use_its_onsets():
    assert "onset" in read(MEMBERS, 1, columns=advised(read(MEMBERS, 1)[1], "onset"))[0].rows


def test_an_index_case_whom_nobody_precedes_is_only_the_first_to_fall_ill():
    assert read(MEMBERS)[0].spec.index_infected_first is True
    assert read(with_cell("onset", 4, 5))[0].spec.index_infected_first is False
