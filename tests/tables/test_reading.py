import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib.ages import AgeBand, bands_from, membership, parse_age, spread_over_years
from calib.errors import InputError
from tests.studies import ROOT, epidemic, households, inputs_of, joint_of, two_regions

CLEAN = (
    "date,region,count\n2021-03-12,north,1234\n2021-03-13,north,7\n2021-03-12,south_west,0\n2021-03-13,south_west,3\n"
)


@pytest.fixture
def read(tmp_path):
    def rows(content, **keys):
        (tmp_path / "cases.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return inputs_of(two_regions({"kind": "cases", "file": str(tmp_path / "cases.csv"), **keys})).datasets[0].rows

    return rows


@pytest.mark.parametrize(
    "messy",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Cas déclarés\n\n" + CLEAN + ",,\n\n").encode("cp1252"),
        CLEAN.replace(",", ";").replace(";7", ";7,0"),
        CLEAN.replace(",", "\t").upper(),
        CLEAN.replace("1234", '"1,234"').replace("south_west", " South West "),
        CLEAN.replace("2021-03-12", "12/3/2021").replace("2021-03-13", "13/03/2021"),
        CLEAN.replace("2021-03-12", "12 Mar 2021").replace("2021-03-13", "13-Mar-2021"),
        CLEAN.replace("2021-03-12", "44267").replace("2021-03-13", "2021-03-13T00:00:00Z"),
        CLEAN + "2021-03-12,Total,1234\n2021-03-14,north,NA\n2021-03-15,north,\n",
        "date,South West,north\n2021-03-13,3,7\n2021-03-12,0,1234\n",
    ],
)
def test_a_messy_file_gives_the_clean_files_table(read, messy):
    pd.testing.assert_frame_equal(read(messy), read(CLEAN))
    assert read(CLEAN)["count"].tolist() == [1234, 7, 0, 3]


def days(counts, step=1):
    dates = pd.date_range("2021-03-01", periods=len(counts), freq=f"{step}D")
    return pd.DataFrame({"date": dates, "region": "north", "count": counts}).to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace(",7", ",-7"), r"cases.csv, row 3 \(2021-03-13\), column 'count': '-7' is negative"),
        (CLEAN.replace(",7", ",7.5"), "row 3.*not a whole number"),
        (CLEAN.replace(",7", ",many"), "row 3.*not a number"),
        (CLEAN.replace("count", "counts"), "no column 'count'. Did you mean 'counts'"),
        (CLEAN.replace("13,north", "13,nroth"), "(?s)row 3.*'nroth'.*Did you mean 'north'"),
        (CLEAN + "2021-03-12,North,5\n", "rows 2, 6: more than one value"),
        (CLEAN.replace("2021-03-12", "3/4/2021").replace("2021-03-13", "4/4/2021"), "date_format"),
        (CLEAN.replace("2021-03-13,north", "2021-02-30,north"), "row 3.*not a date"),
        (CLEAN.replace("1234", "1,234"), "row 2: it has 4 cells"),
        (CLEAN.replace(",", ";").replace("1234", "1.000"), "decimal"),
        (CLEAN.replace(",1234", ',"1234'), "never closed"),
        (days([5, 9, 4, 8], step=7), "period_days = 7"),
        (days(np.arange(20) ** 2), "cumulative = true"),
        ("", "empty"),
        (b"PK\x03\x04 broken", "not a readable workbook"),
    ],
)
def test_a_faulty_file_is_refused_with_its_row_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_running_total_after_a_gap_covers_the_gap(read):
    rows = read(days([1, 4, None, 10, 15]), cumulative=True)
    assert rows[["count", "period_days"]].to_numpy().tolist() == [[3, 1], [6, 2], [5, 1]]


def test_gaps_and_early_rows_are_left_out_with_a_notice():
    rows = pd.DataFrame({"date": ["2021-01-01", "2021-03-01", "2021-03-02", "2021-03-05"], "count": [9, 1, 2, 1]})
    inputs = inputs_of(epidemic({"kind": "cases", "file": rows}))
    assert inputs.datasets[0].rows["count"].tolist() == [1, 2, 1]
    assert "before the study's start" in inputs.notices[0]
    assert "2021-03-03 to 2021-03-04" in inputs.notices[1]


def test_a_nation_beside_its_regions_is_not_counted_twice():
    regions = {"a": 1000, "b": 2000, "nation": 3000}
    population = pd.DataFrame({"region": list(regions), "age": "0+", "population": regions.values()})
    cases = pd.DataFrame({"date": "2021-03-01", "region": list(regions), "count": [1, 2, 3]})
    study = epidemic({"kind": "cases", "file": cases}, population={"file": population})
    assert inputs_of(study).study.regions == ["a", "b"]
    assert inputs_of(study | {"regions": list(regions)}).study.regions == list(regions)


def test_a_workbook_reads_like_its_csv(read, tmp_path):
    table = read(CLEAN)
    table.drop(columns="age").to_excel(tmp_path / "book.xlsx", index=False, startrow=2)
    pd.testing.assert_frame_equal(read((tmp_path / "book.xlsx").read_bytes()), table)


@pytest.mark.parametrize(
    ("labels", "band"),
    [
        (["0-4", "0 to 4", "00_04", "[0,5)", "age_0_4", "<5", "0–4 years"], AgeBand(0, 5)),
        (["85+", "85_plus", "85 and over"], AgeBand(85)),
    ],
)
def test_age_labels(labels, band):
    assert {parse_age(label) for label in labels} == {band}


@given(st.sets(st.integers(1, 100), max_size=8), st.sets(st.integers(1, 100), max_size=8))
def test_regrouping_ages_conserves_people(old, new):
    old, new = (bands_from([0, *sorted(bounds)]) for bounds in (old, new))
    people = np.arange(1.0, len(old) + 1)
    by_year = spread_over_years(old, people)
    np.testing.assert_allclose(membership(old) @ by_year, people)
    assert (membership(new) @ by_year).sum() == pytest.approx(people.sum())


@pytest.mark.parametrize(("ages", "message"), [(["0-20", "20+"], "overlap"), (["0-9", "20+"], "10-19 are missing")])
def test_population_bands_must_cover_each_age_once(ages, message):
    with pytest.raises(InputError, match=message):
        inputs_of(epidemic(population={"file": pd.DataFrame({"age": ages, "population": 1e5})}))


def test_a_transposed_contact_matrix_is_noticed():
    contacts = pd.read_csv(ROOT / "data" / "synthetic" / "contacts.csv")
    swapped = {"file": contacts, "columns": {"age": "contact_age", "contact_age": "age"}}
    assert not joint_of(epidemic()).inputs.notices
    assert "transposed" in joint_of(epidemic(contacts=swapped)).inputs.notices[0]


@pytest.mark.parametrize(
    ("kind", "rows", "message"),
    [
        ("final_sizes", {"size": [3, 2], "infected": [1, 3]}, "row 2.*more than the household's size"),
        ("final_sizes", {"size": [3], "infected": [0]}, 'design = "community"'),
        ("final_sizes", {"size": [21], "infected": [1]}, "more than 20 members"),
        ("household_members", {"household": 1, "infected": [1, 9]}, "(?s)'9' is not understood.*codes.infected"),
        ("household_members", {"household": 1, "infected": [0, 0]}, "nobody is infected"),
        ("household_members", {"household": 1, "infected": [1, 0], "index": [0, 1]}, "index case is not infected"),
        ("attack_rates", {"contacts": [5], "infected": [1], "setting": "school"}, "where"),
    ],
)
def test_impossible_households_are_refused(kind, rows, message):
    with pytest.raises(InputError, match=message):
        inputs_of(households(kind, rows))


def test_englands_files_load_as_published(shared):
    inputs = inputs_of(ROOT / "workflows" / "england_2020.toml", shared)
    admissions, deaths, serology, members = (dataset.rows for dataset in inputs.datasets)
    assert (len(admissions), len(deaths), set(serology["age"])) == (7 * 73, 7 * 78, {"15-64"})
    assert inputs.tables["population"].query("region in @inputs.study.regions")["population"].sum() == 56_286_961
    contacts = members.loc[members["index"] == 0, "infected"]
    assert (contacts.sum(), contacts.count(), contacts.isna().sum()) == (194, 397, 36)
