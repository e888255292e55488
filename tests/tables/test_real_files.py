"""Published files load as they are, by study keys alone, and give the totals that pandas finds in them."""

import pandas as pd
import pytest

from tests.studies import inputs_of

POPULATION = {"file": "england/uk_regions_population_5yr.csv", "wide": {"over": "region"}}
DAILY = "england/england_regions_daily.csv"
SERIES = [
    *(
        (DAILY, {"kind": kind, "columns": {"count": column}}, "count", f"^{column}$")
        for kind, column in [
            ("admissions", "phe_admissions"),
            ("deaths", "ons_death_hospital"),
            ("cases", "pillar2_positives_over25"),
        ]
    ),
    ("england/england_regions_admissions_by_age.csv", {"kind": "admissions"}, "count", "^age_"),
    ("england/england_cases_by_age.csv", {"kind": "cases"}, "count", "^age_"),
    ("england/england_cases_tests.csv", {"kind": "cases"}, "count", "^count$"),
    (
        "england/england_regions_serology.csv",
        {"kind": "serology", "columns": {"positive": "n_positive", "tested": "total_samples", "age": "age_group"}},
        "positive",
        "^n_positive$",
    ),
]


@pytest.fixture
def read(shared):
    return lambda model, data, **keys: inputs_of({"format": 1, "model": model, "data": [data], **keys}, shared)


@pytest.mark.parametrize(("file", "keys", "ours", "theirs"), SERIES)
def test_counts_and_serology(read, shared, file, keys, ours, theirs):
    published = pd.read_csv(shared / file)
    national = {} if "region" in published else {"regions": ["England"]}
    inputs = read("household_ode", {"file": file, **keys}, population=POPULATION, **national)
    assert inputs.datasets[0].rows[ours].sum() == published.filter(regex=theirs).sum().sum()
    assert inputs.tables["population"]["population"].sum() == pd.read_csv(shared / POPULATION["file"])["england"].sum()


def test_final_sizes(read, shared):
    file, names = "households/flu_final_sizes.csv", {"size": "n_susceptible", "infected": "n_infected"}
    keys = {"kind": "final_sizes", "file": file, "design": "community", "columns": names | {"study": "dataset"}}
    rows, published = read("households", keys).datasets[0].rows, pd.read_csv(shared / file)
    assert rows["infected"] @ rows["households"] == published["n_infected"] @ published["households"]

    file, names = (
        "households/household_bnei_brak.csv",
        {"infected_adults": "pos_adults", "infected_children": "pos_children"},
    )
    rows = read("households", keys | {"file": file, "design": "index_case", "columns": names}).datasets[0].rows
    published = pd.read_csv(shared / file)
    assert (rows["households"] @ rows[[*names]]).tolist() == published[[*names.values()]].sum().tolist()


def test_household_members(read, shared):
    keys = {
        "kind": "household_members",
        "file": "households/household_uk_hart.xlsx",
        "design": "index_case",
        "columns": {"household": "hoconumber", "index": "status", "size": "householdsize"},
        "codes": {"index": {"yes": "CASE", "no": "CONTACT"}, "infected": {"unknown": 9}},
    }
    rows, published = read("households", keys).datasets[0].rows, pd.read_excel(shared / keys["file"], engine="openpyxl")
    assert rows["household"].nunique() == published["hoconumber"].nunique()
    assert rows["infected"].sum() == (published["infected"] == 1).sum()


def test_attack_rates(read, shared):
    keys = {
        "kind": "attack_rates",
        "file": "households/england_contact_sar_by_age_phe.csv",
        "columns": {"age": "age_group", "infected": "count_became_cases", "contacts": "total"},
        "where": {"data_type": "SGTF"},
        "sum_over": "variant",
    }
    rows, published = read("households", keys).datasets[0].rows, pd.read_csv(shared / keys["file"])
    assert rows["infected"].sum() == published.query("data_type == 'SGTF'")["count_became_cases"].sum()


@pytest.mark.parametrize("file", ["households/uk_household_types.csv", "households/uk_paper_population.csv"])
def test_populations_of_households(read, shared, file):
    inputs = read("bubbles", {"kind": "reproduction", "lower": 0.7, "upper": 0.9}, parameters={"households": file})
    rows, published = inputs.tables["households"], pd.read_csv(shared / file)
    children = (rows["0-9"] * rows.get("households", 1)).sum()
    assert children == pytest.approx((published["age_0_9"] * published.get("probability", 1)).sum())


def test_schools(read, shared):
    file = "schools/norovirus_derbyshire_2001_school.csv"
    keys = {"kind": "line_list", "file": file, "columns": {"group": "class", "onset": "start_illness"}, "no_onset": 0}
    assert read("school", keys).datasets[0].rows["onset"].sum() == pd.read_csv(shared / file)["start_illness"].sum()

    # These are boys in bed, and not new cases, which the reader can only suspect from their sum.
    file = "schools/influenza_england_1978_school.csv"
    inputs = read("school", {"kind": "cases", "file": file, "columns": {"count": "in_bed"}, "people": 763})
    assert inputs.datasets[0].rows["count"].tolist() == pd.read_csv(shared / file)["in_bed"].tolist()
    assert any("people in bed" in notice for notice in inputs.notices)


def test_contacts(read, shared):
    file = "contacts/prem2017_contacts.csv"
    contacts = {"file": file, "where": {"country": "GBR"}, "wide": {"over": "contact_age", "prefix": "c"}}
    data = {"kind": "attack_rates", "file": pd.DataFrame({"contacts": [9], "infected": 1})}
    rows = read("households", data, contacts=contacts).tables["contacts"]
    published = pd.read_csv(shared / file).query("country == 'GBR'")
    assert rows.query("contact_age == '5-9'")["contacts"].sum() == pytest.approx(published["c5"].sum())
