"""A delay function for each link: one of the five, or one of the project's own."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm import InputError
from aeq_cmm.inputs.formulas import Formula

from building import BESIDE_2
from support import ask, sql, write_study

QUADRATIC = (
    "fftime * (1 + a * (link_flows / capacity)**2 + where(link_flows > capacity, k * sqrt(link_flows - capacity), 0))"
)
FUNCTIONS = {
    "default": "steep",
    "steep": {"function": "bpr", "spec": {"alpha": 0.8, "beta": 5}},
    "Quadratic": {"functional_form": QUADRATIC, "spec": {"a": {"fill_NA": 0.5, "bounds": [0, 9]}, "k": 0.01}},
}


def define(folder, **functions):
    path = folder / "parameters.yml"
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | {"vdfs": FUNCTIONS | functions}))


@pytest.fixture
def mixed(five):
    define(five)
    sql(five, "ALTER TABLE links ADD COLUMN curve TEXT")
    sql(five, "ALTER TABLE links ADD COLUMN a REAL")
    for link_id, name in enumerate(("bpr", " Steep", "quadratic", "INRETS", "quadratic"), 1):
        sql(five, "UPDATE links SET curve = ?, capacity_ab = 40 WHERE link_id = ?", name, link_id)
    sql(five, "UPDATE links SET a = 2 WHERE link_id = 5")
    ask(five, vdf="curve", alpha=0.3, beta=3)
    return five


def assert_times_by_hand(folder):
    links = aeq_cmm.load_result(folder, "base").links.set_index("link_id")
    x = links.pce / 40
    over = 0.01 * np.sqrt(np.maximum(links.pce - 40, 0))
    inrets = (1.1 - 0.3 * x[4]) / (1.1 - x[4]) if x[4] <= 1 else 8 * x[4] ** 2
    factors = [
        1 + 0.3 * x[1] ** 3,
        1 + 0.8 * x[2] ** 5,
        1 + 0.5 * x[3] ** 2 + over[3],
        inrets,
        1 + 2 * x[5] ** 2 + over[5],
    ]
    assert_allclose(links.time, links.free_flow_time * factors, rtol=1e-9)


def test_each_link_has_the_time_of_its_own_function(mixed):
    assignment = aeq_cmm.run(mixed)
    assert_times_by_hand(mixed)
    first = assignment.results()
    assignment.execute()
    assert_allclose(assignment.results().PCE_tot, first.PCE_tot, rtol=1e-4)
    sql(mixed, "UPDATE links SET curve = 'steep' WHERE link_id = 1")
    assert "out of date" in aeq_cmm.load_result(mixed, "base").notes[0]


def test_a_stock_algorithm_has_the_same_functions_or_is_refused(mixed):
    ask(mixed, algorithm="bfw", rgap=1e-4, save_routes=False)
    if BESIDE_2:
        aeq_cmm.run(mixed)
        assert_times_by_hand(mixed)
    else:
        with pytest.raises(InputError, match="needs the same one of the five delay functions on all links"):
            aeq_cmm.run(mixed)
    sql(mixed, "UPDATE links SET curve = iif(link_id IN (2, 5), 'steep', 'BPR')")
    aeq_cmm.run(mixed, overwrite=True)
    links = aeq_cmm.load_result(mixed, "base").links
    factor = np.where(links.link_id.isin([2, 5]), 0.8 * (links.pce / 40) ** 5, 0.3 * (links.pce / 40) ** 3)
    assert_allclose(links.time, links.free_flow_time * (1 + factor), rtol=1e-9)


@pytest.mark.hostless
def test_a_formula_gives_the_flows_of_the_function_that_it_writes_out(five):
    built_in = aeq_cmm.run(five).results().PCE_tot
    config = yaml.safe_load((five / "aeq_cmm.yml").read_text())["assignment"]
    assert config["vdf"] == "BPR"
    formula = "fftime * (1 + alpha * (link_flows / capacity) ** beta)"
    define(five, mine={"functional_form": formula, "spec": {"alpha": None, "beta": None}})
    ask(five, vdf="mine")
    assert_allclose(aeq_cmm.run(five, overwrite=True).results().PCE_tot, built_in, rtol=1e-5)


@pytest.mark.hostless
def test_a_study_changes_a_links_function(mixed):
    write_study(mixed, "schemes:\n  it: [{links: [2], set: {curve: inrets}}]\n")
    assert aeq_cmm.run_study(mixed).cases.benefit.item() != 0
    differences = aeq_cmm.compare(mixed, "study_base", "study_it").differences
    assert differences[["link_id", "field"]].to_numpy().tolist() == [[2, "has another delay function"]]
    assert sql(mixed, "SELECT curve FROM links WHERE link_id = 2") == [(" Steep",)]


@pytest.mark.hostless
@pytest.mark.parametrize(
    ("statement", "functions", "message"),
    [
        ("curve = NULL", {}, r"'curve' has no value on 1 link \(link_id 3\)"),
        ("curve = 'stepe'", {}, "'stepe', which is no delay function.*steep"),
        ("a = 10", {}, r"Quadratic's a must be a number from 0 to 9, but is not on 1 link \(link_id 3\)"),
        ("curve = 'odd'", {"odd": {"functional_form": "fftime / (1 + link_flows)"}}, "falls as flow rises"),
        ("curve = 'odd'", {"odd": {"functional_form": "fftime * lanes"}}, "reads 'lanes', which 'spec' lacks"),
        ("curve = 'odd'", {"odd": {"function": "bpr", "spec": {"gamma": 1}}}, "BPR has no parameter 'gamma'"),
    ],
)
def test_a_function_that_cannot_be_used_is_named(mixed, statement, functions, message):
    define(mixed, **functions)
    sql(mixed, f"UPDATE links SET {statement} WHERE link_id = 3")
    with pytest.raises(InputError, match=message):
        aeq_cmm.run(mixed)


@pytest.mark.hostless
@pytest.mark.parametrize(
    "text", ["__import__('os')", "fftime.real", "fftime[0]", "'a'", "open(1)", "(lambda: 1)()", "a if b else c", "1 +"]
)
def test_a_formula_is_only_arithmetic(text):
    with pytest.raises(InputError, match="its formula"):
        Formula(text)
