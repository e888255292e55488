import pandas as pd
import pytest

import calib
from tests.studies import inputs_of


def study(kind, rows, model="school", **keys):
    return {"format": 1, "model": model, "data": [{"kind": kind, "file": pd.DataFrame(rows), **keys}]}


def test_a_line_list_is_the_same_with_dates_or_days():
    groups = ["b", "a", "a", "a", "b", "c", "c"]
    by_day = inputs_of(study("line_list", {"group": groups, "onset": [4, 1, 0, 3, 0, 0, 0]}, no_onset=0))
    dates = ["2021-03-04", "2021-03-01", "", "2021-03-03", "NA", "", ""]
    by_date = inputs_of(study("line_list", {"group": groups, "onset": dates}))
    pd.testing.assert_frame_equal(by_day.datasets[0].rows, by_date.datasets[0].rows)
    assert by_day.datasets[0].outbreaks.to_numpy().tolist() == [["a", 3, 2], ["b", 2, 1]]
    assert "1 left out" in by_day.notices[0]


def test_outbreaks_with_no_lone_case_ask_whether_those_were_recorded():
    rows = {"size": [20, 20], "infected": [2, 5]}
    assert "least_infected" in inputs_of(study("outbreaks", rows)).notices[0]
    assert not inputs_of(study("outbreaks", rows, least_infected=2)).notices


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (study("outbreaks", {"size": [20, 5], "infected": [2, 6]}), "row 2.*'6' is more than the group's size"),
        (study("outbreaks", {"size": [500], "infected": [2]}), "2 to 120 members"),
        (study("outbreaks", {"size": [9, 9], "infected": [1, 3]}, least_infected=2), "row 1.*fewer infected than"),
        (study("outbreaks", {"size": [9], "infected": [0]}), "no group has a case"),
        (study("line_list", {"group": [1, 1], "onset": [0, 3]}), "'0' is not a day(.|\n)*no_onset = 0"),
        (study("line_list", {"group": [1, 1], "onset": [2, 3]}), "everyone in it has an onset"),
        (study("reproduction", {"lower": [0.9], "upper": [0.7]}, "bubbles"), "not between 0 and the upper"),
        (study("reproduction", {"R": [1], "lower": [0.7], "upper": [0.9]}, "bubbles"), "outside its interval"),
        (study("reproduction", {"lower": [0.7], "upper": [0.9]}), "'school' takes no reproduction"),
        (study("outbreaks", {"size": [9], "infected": [1]}, "bubbles"), "'bubbles' takes no outbreaks"),
        (study("outbreaks", {"size": [9], "infected": [1]}, "households"), "'households' takes no outbreaks"),
        (study("outbreaks", {"size": [9], "infected": [1]}) | {"scenario": "C1"}, "no scenario 'C1'"),
        (study("outbreaks", {"size": [9], "infected": [1]}) | {"scenarios": [{"name": "x"}]}, "no scenario 'x'"),
        (study("outbreaks", {"size": [9], "infected": [1]}, "clusters") | {"scenario": "wave1-clusters"}, "final size"),
        (study("cases", {"date": ["2021-01-05"], "count": [1]}), "Give `people`"),
        (study("cases", {"date": ["2021-01-05"], "count": [1]}, people=90), "begins on a Monday"),
    ],
)
def test_bad_data_are_refused_before_the_fit(content, message):
    with pytest.raises(calib.InputError, match=message):
        calib.fit(content, progress=False)


def test_derbyshire_is_read_as_its_source_describes_it(shared):
    (dataset,) = inputs_of("derbyshire_2001", shared).datasets
    assert (len(dataset.rows), dataset.rows["group"].nunique(), dataset.rows["onset"].count()) == (492, 15, 75)
