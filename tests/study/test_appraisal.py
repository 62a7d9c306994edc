"""An appraisal by guidance, against a case worked by hand; its workbook, and its skims."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import aeq_cmm

from support import cli, corridor, editing, write_study

pytestmark = pytest.mark.hostless

BY_HAND = """
    title: =1+1
    save_skims: true
    periods: {am: {hours_a_year: 600}}
    years: {2030: [], 2032: [{multiply_trips: 1.5}]}
    schemes:
      "=toll":
        cost: {2028: 100000}
        upkeep: {2030-2033: 5000}
        changes: [{links: 2, set: {free_flow_time: 8, toll: 0.05}}]
    appraisal:
      price_year: 2029
      opening_year: 2030
      years: 4
      discount_rate: {2020: 25%, 2030: 10%, 2032: 0.05}
      currency: GBP
      value_of_time: 12
      value_growth: 2%
      occupancy: {car: 1.25}
      cost_uplift: 20%
    """
# 600,000 trips a year in 2030 each save 2 minutes at 15 an hour, and pay 0.05. 2028 is one step of 25% before 2029.
TRIPS = 600_000 * np.array([1, 1.25, 1.5, 1.5])
FACTORS = 1 / np.cumprod([1.1, 1.1, 1.05, 1.05])
TIME = 0.5 * (TRIPS * 1.02 ** np.arange(1, 5)) @ FACTORS
TOLLS = 0.05 * TRIPS @ FACTORS
COST, UPKEEP = 1.2 * 100_000 * 1.25, 1.2 * 5000 * FACTORS.sum()
RATIOS = {
    "": TIME / (COST + UPKEEP),
    "ratio: TAG": (TIME - TOLLS) / (COST + UPKEEP - TOLLS),
    "ratio: usdot": (TIME - UPKEEP) / COST,
}


@pytest.fixture(scope="module")
def tolled(tmp_path_factory):
    folder = corridor(tmp_path_factory.mktemp("tolled"), 1000, capacity=1e6)
    with editing(folder) as (_, car):
        car.update(fixed_cost="toll", vot=0.1)
    return folder


def recalculated(book, sheet, cell):
    """A cell's value by its formulas alone, with none of the values that are stored beside them."""
    value = book[sheet][cell].value
    if book[sheet][cell].data_type != "f":
        return value

    def reference(match):
        name = match[1] or sheet
        cells = [row[0].coordinate for row in book[name][f"{match[2]}:{match[3] or match[2]}"]]
        values = [recalculated(book, name, each) for each in cells]
        return f"({values if match[3] else values[0]!r})"

    text = re.sub(r"(?:'([^']+)'!)?([A-Z]\d+)(?::([A-Z]\d+))?", reference, value[1:])
    return float(eval(text, {"SUMPRODUCT": np.dot, "IF": lambda test, yes, no: yes if test else no}))


@pytest.mark.parametrize("form", RATIOS)
def test_the_sums_and_the_workbook_equal_a_case_worked_by_hand(tolled, form):
    write_study(tolled, f"{BY_HAND}  {form}\n")
    study = aeq_cmm.run_study(tolled)
    expected = {
        "present_benefit_time": TIME,
        "present_benefit_charges": -TOLLS,
        "present_benefit_without_choice": TIME - TOLLS,
        "present_revenue": TOLLS,
        "present_upkeep": UPKEEP,
        "present_cost": COST + UPKEEP,
        "value_without_choice": TIME - COST - UPKEEP,
        "ratio_without_choice": RATIOS[form],
    }
    assert study.schemes.loc[0, list(expected)].to_dict() == pytest.approx(expected)
    assert study.years.discount_factor.tolist() == pytest.approx(FACTORS)
    for words in ("From 2032 the rate is 5%", "12 × 1.25 for car", "+2% each year after 2029", "raised by 20%", "GBP"):
        assert words in study.summary()

    [path] = (file for file in study.files if file.suffix == ".xlsx")
    formulas, stored = (openpyxl.load_workbook(path, data_only=only) for only in (False, True))
    rows = {cell.value: f"B{cell.row}" for cell in formulas["Benefits and costs"]["A"]}
    lines = {"Travel time": TIME, "Revenue": TOLLS, "Upkeep": UPKEEP, "Benefit-cost ratio": RATIOS[form]}
    for label, value in (lines | {"Net present value": TIME - COST - UPKEEP}).items():
        assert recalculated(formulas, "Benefits and costs", rows[label]) == pytest.approx(value)
        assert stored["Benefits and costs"][rows[label]].value == pytest.approx(value)
    stream = pd.read_excel(path, "Yearly stream", header=1, engine="calamine")
    assert (stream.Year.tolist(), stream.Cost[0]) == ([2028, 2030, 2031, 2032, 2033], pytest.approx(120_000))
    texts = [formulas["Verdict"]["A1"], formulas["Yearly stream"]["A3"]]
    assert [(cell.value, cell.data_type) for cell in texts] == [("=1+1", "s"), ("=toll", "s")]
    assert set(study.assumptions) <= {cell.value for cell in formulas["Assumptions"]["A"]}


def test_each_case_saves_its_skims_for_tuba(tolled):
    write_study(tolled, BY_HAND)
    files = {file.stem: file for file in aeq_cmm.run_study(tolled).files if file.parent.name == "study_skims"}
    base, matched, scheme = (
        pd.read_csv(files[f"study_{name}"]).to_dict("records")
        for name in ("base_am_2032", "=toll_am_2032_matched_base", "=toll_am_2032")
    )
    pair = {"origin": 1, "destination": 2, "class": "car", "trips": 1500, "distance_km": 9}
    assert base == matched == [pytest.approx(pair | {"time_hours": 12 / 60, "charge": 0})]
    assert scheme == [pytest.approx(pair | {"time_hours": 10 / 60, "charge": 0.05})]


def test_bfw_values_time_and_charges_apart(tolled):
    write_study(tolled, f"{BY_HAND}cross_check: bfw\n")
    check = aeq_cmm.run_study(tolled).checks.iloc[0]
    parts = ["present_benefit_time", "present_benefit_charges", "present_revenue", "present_benefit_choice"]
    assert check[parts].tolist() == pytest.approx([TIME, -TOLLS, TOLLS, 0], abs=1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2028: 100000", "2082: 100000", "line 6: a cost in 2082"),
        ("2028: 100000", "2028: -100000", "line 6: its cost before it opens is negative"),
        ("2030-2033", "2030-9999", "line 8: 'upkeep' has '2030-9999', which must be a year"),
        ("price_year: 2029", "price_year: 2209", "'price_year' 2209, which is far"),
        ("2032: [", "2302: [", "less than or equal to 2300"),
        ("2032: [", "2132: [", "line 4: 2132 is over 50 years from those of the benefits, 2030 to 2033"),
        ("2032: 0.05", "2032: 5", "write 0.05 or 5%"),
        ("cost_uplift: 20%", "cost_uplift: 1.2", "write 0.012 or 1.2%"),
        ("      value_of_time: 12\n", "", "has an 'occupancy', but no 'value_of_time'"),
        ("car: 1.25", "van: 1.25", "line 18: no assignment file has the class 'van'"),
        ("currency: GBP", "ratio: webtag", "Did you mean 'tag'?"),
    ],
)
def test_what_cannot_be_meant_is_refused(tolled, old, new, message):
    write_study(tolled, BY_HAND.replace(old, new).replace("years: 4", "years: 2" if "2082" in new else "years: 4"))
    assert message in cli("study", tolled, "--dry-run", status=2)


def test_no_default_stands_in_for_a_missing_value_of_time(tmp_path):
    folder = corridor(tmp_path, 1000)
    with editing(folder) as (config, car):
        config["traffic_classes"].append({"truck": car | {"vot": 0.6}})
    schemes = "periods: {am: {hours_a_year: 500}}\nschemes: {wider: [{links: 2, multiply: {capacity: 2}}]}\n"
    write_study(folder, schemes + "appraisal: {opening_year: 2028, years: 30, discount_rate: 3.5%}\n")
    assert "line 3: the class 'car' has no value of time" in cli("study", folder, status=2)
    write_study(folder, schemes)
    study = aeq_cmm.run_study(folder)
    assert (study.unit, "which car now lacks" in study.summary()) == ("hours", True)
    assert "benefit_money" not in aeq_cmm.compare(folder, "study_base_am", "study_wider_am").figures.index
