"""A whole study: its appraisal, its saved cases, running it again, and its page."""

import re

import numpy as np
import pandas as pd
import pytest
from browsing import columns_of

import aeq_cmm
from aeq_cmm.config.study_file import read_study

from support import NASTY, ask, cli, editing, saved, solved_cases, sql, tables, write_study

BY_HAND = """
    periods:
      am: {config: aeq_cmm.yml, hours_a_year: 500}
      pm: {config: pm.yml, hours_a_year: 600, period_hours: 3}
    years:
      2034: [{multiply_trips: 2}]
      2030: []
    schemes:
      quicker:
        cost: {2029: 1000, 2031-2032: 100}
        changes:
          - {links: [1], set: {free_flow_time: 5, fee: 0.1, fuel: 0.2}}
          - {links: [3], set: {free_flow_time: 3, fee: 0.1, fuel: 0.2}}
      nothing: []
    appraisal:
      price_year: 2030
      opening_year: 2029
      years: 7
      discount_rate: 10%
      emissions: co2.csv
      emissions_value: 50
    """
TWO_SCHEMES = """
    years: {2026: [], 2041: [{multiply_trips: 1.2}]}
    schemes:
      wider: [{links: 1, multiply: {capacity: 2}}]
      new: [{add_links: [{from_node: 1, to_node: 2, free_flow_time: 14}], like: 1}, {close: 5}]
    """


@pytest.fixture
def empty_roads(five):
    """Every trip takes link 1 or link 3, and no time depends on flow. There are 100 trips in am and 30 in pm."""
    sql(five, "UPDATE links SET b = 0")
    for field, value in (("fee", 0), ("fuel", 0.3)):
        sql(five, f"ALTER TABLE links ADD COLUMN {field} REAL DEFAULT {value}")
    with editing(five) as (_, car):
        car.update(fixed_cost={"fee": 1, "fuel": 1}, charges="fee", vot=0.25)
    text = (five / "aeq_cmm.yml").read_text()
    (five / "pm.yml").write_text(text.replace("matrix_name: demand", "matrix_path: pm.csv"))
    (five / "pm.csv").write_text("origin,destination,trips\n1,2,30\n")
    (five / "co2.csv").write_text("Speed,Class,g/km\n100,car,100\n0,car,300\n")
    write_study(five, BY_HAND)
    return five


@pytest.mark.parametrize("hourly", [None, 30])
def test_the_appraisal_equals_a_case_worked_by_hand(empty_roads, hourly):
    """Each trip saves 2 minutes and 0.10 of fuel, and pays 0.10. Its minute is worth 0.25, or else 0.50."""
    write_study(empty_roads, BY_HAND + (f"  value_of_time: {hourly}\n" if hourly else ""))
    study = aeq_cmm.run_study(empty_roads)
    case = study.cases.set_index(["scheme", "year", "period"]).loc["quicker", 2034, "pm"]
    parts = ["benefit", "benefit_time", "benefit_operating_cost", "benefit_charges", "benefit_choice", "revenue"]
    assert case[parts].tolist() == pytest.approx([120, 120, 24, -24, 0, 24], abs=1e-4)

    trips = 100 * 500 + 30 * 200
    growth = np.array([1, 1, 1.25, 1.5, 1.75, 2, 2])  # from 2029 to 2035
    factors = np.array([1.1, 1, 1 / 1.1, 1 / 1.21, 1 / 1.331, 1 / 1.4641, 1 / 1.61051])
    present_trips = trips * growth @ factors
    minute = 0.5 if hourly else 0.25
    flow = saved(empty_roads, "study_base_am_2030").car_ab[[1, 3]].to_numpy() / 100
    km = np.ravel(sql(empty_roads, "SELECT distance / 1000 FROM links WHERE link_id IN (1, 3) ORDER BY link_id"))
    grams_a_trip = flow @ (km * -2 * (60 * km / [5, 3] - 60 * km / [7, 5]))
    emissions = -50 * grams_a_trip / 1e6 * present_trips
    cost = 1000 * 1.1 + 100 / 1.1 + 100 / 1.21
    gains = (2 * minute + 0.1) * present_trips + emissions
    expected = {
        "annual_benefit": 2 * minute * trips,
        "present_benefit": 2 * minute * present_trips,
        "present_benefit_time": 2 * minute * present_trips,
        "present_benefit_operating_cost": 0.1 * present_trips,
        "present_benefit_charges": -0.1 * present_trips,
        "present_revenue": 0.1 * present_trips,
        "present_emissions": emissions,
        "present_cost": cost,
        "net_present_value": gains - cost,
        "value_without_choice": gains - cost,
        "benefit_cost_ratio": gains / cost,
        "ratio_without_choice": gains / cost,
        "emissions_tonnes": grams_a_trip / 1e6 * trips * growth.sum(),
    }
    quicker, nothing = (row for _, row in study.schemes.iterrows())
    assert quicker[list(expected)].to_dict() == pytest.approx(expected, rel=1e-5)
    assert (nothing.scheme, nothing.net_present_value, study.unit) == ("nothing", 0, "money")
    years = study.years.query("scheme == 'quicker'")
    assert years.benefit.tolist() == pytest.approx(2 * minute * trips * growth, rel=1e-5)
    assert years.discount_factor.tolist() == pytest.approx(factors)
    for words in ("counts 200 times", f"an hour is worth {60 * minute:g} for car", "10% a year to 2030", "costs 50"):
        assert words in study.summary()
    assert "ranked as if it were free" in study.notes["nothing"][-1]
    written = pd.read_csv(empty_roads / "reports" / "study_schemes.csv")
    assert written.net_present_value.tolist() == pytest.approx(study.schemes.net_present_value.tolist())


@pytest.mark.hostless
def test_errors_are_those_of_whole_studies_with_single_seeds(sioux):
    text = """
        periods: {day: {hours_a_year: 300}}
        years: {2026: [], 2036: [{multiply_trips: 0.9}]}
        schemes: {closed: {cost: {2026: 5}, changes: [{close: 40}]}}
        appraisal: {opening_year: 2026, years: 20, discount_rate: 0.03, value_of_time: 10}
        """
    write_study(sioux, text + "repeats: 3\n")
    repeated = aeq_cmm.run_study(sioux)
    write_study(sioux, text)
    single = []
    for seed in range(3):
        with editing(sioux) as (config, _):
            config["routes"]["seed"] = seed
        single.append(aeq_cmm.run_study(sioux))
    assert single[0].schemes.net_present_value_error.isna().all()
    for table, column in (("schemes", "net_present_value"), ("schemes", "benefit_cost_ratio"), ("cases", "benefit")):
        values = pd.Series([getattr(study, table)[column][0] for study in single])
        found = getattr(repeated, table).loc[0, [column, f"{column}_error"]].tolist()
        assert found == pytest.approx([values.mean(), values.std() / np.sqrt(3)])


def test_report_compare_and_validate_open_a_case_with_its_own_links(five):
    write_study(five, TWO_SCHEMES + "cross_check: [psl-sue, bfw]\n")
    study = aeq_cmm.run_study(five)
    assert (study.cases.scheme.tolist(), study.cases.year.tolist()) == (["wider"] * 2 + ["new"] * 2, [2026, 2041] * 2)
    assert study.cases[["benefit_by_psl-sue", "benefit_by_bfw"]].notna().all(axis=None)
    result = aeq_cmm.load_result(five, "study_new_2041")
    links = result.links.set_index("link_id")
    assert (links.status[5], list(links.geometry[6].coords), result.notes) == ("closed", [(0, 0), (0.04, 0)], [])
    assert min(line.length for line in result.routes().geometry) == pytest.approx(0.04)
    assert result.settings["Format version"] == 3
    assert "Select link 6 in study_new_2041" in cli("report", five, "study_new_2041", "--select-link", 6)
    assert "link 5 AB closed, link 6 AB added" in cli("compare", five, "study_base_2041", "study_new_2041")
    counts = pd.DataFrame({"link_id": [6, 1], "count": [links.flow[6], links.flow[1]]})
    assert aeq_cmm.validate(five, "study_new_2041", counts).totals["counts"] == 2
    assert aeq_cmm.load_result(five, "study_wider_2041").links.link_id.tolist() == [1, 2, 3, 4, 5]


def test_only_what_has_changed_is_solved_again(five):
    def run(*options, text=TWO_SCHEMES, stop_at=None):
        write_study(five, text)
        with solved_cases(stop_at) as cases:
            cli("study", five, *options, status=130 if stop_at else 0)
        return cases

    def benefits():
        return pd.read_csv(five / "reports" / "study_cases.csv").benefit.tolist()

    assert run(stop_at="new, 2026") == ["base, 2026", "wider, 2026"]
    assert run() == ["new, 2026", "base, 2041", "wider, 2041", "new, 2041"]
    resumed = benefits()
    assert len(run("--overwrite")) == 6
    assert benefits() == pytest.approx(resumed, rel=1e-9)
    assert run(text=f"# A comment\n{TWO_SCHEMES}".replace("\n    ", "\n") + "periods:\n") == []
    assert run(text=TWO_SCHEMES.replace("capacity: 2", "capacity: 3")) == ["wider, 2026", "wider, 2041"]
    run()
    assert run(text=TWO_SCHEMES.replace("1.2", "1.3")) == ["base, 2041", "wider, 2041", "new, 2041"]
    run()
    (five / "matrices" / "study_new_2026_car.omx").unlink()
    assert run() == ["new, 2026"]
    sql(five, "UPDATE links SET variance = 2 WHERE link_id = 2")
    assert len(run()) == 6
    assert not np.isclose(benefits(), resumed).any()


@pytest.mark.hostless
def test_a_result_that_no_study_made_is_kept(five):
    aeq_cmm.run(five, name="Study_Wider_2041")
    write_study(five, TWO_SCHEMES)
    assert "'Study_Wider_2041' that no study made" in cli("study", five, status=2)
    assert tables(five) == {"Study_Wider_2041"}
    cli("study", five, "--overwrite")
    assert "study_wider_2041" in tables(five)


@pytest.mark.hostless
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("years:\n      2034", "yeers:\n      2034", "line 4: 'yeers' is not a valid key. Did you mean 'years'?"),
        ("config: pm.yml", "config: none.yml", "line 3: the file 'none.yml' does not exist"),
        ("hours_a_year: 600, ", "", "line 3: 'pm' needs 'hours_a_year'"),
        ("2030: []", "soon: []", "must be a valid integer"),
        ("2030: []", "2030: [{close: 9}]", "line 6: the network has no link 9"),
        ("nothing: []", "Base: []", "line 13: 'Base' is the name of the base"),
        ("nothing: []", "Quicker: []", "line 13: 'Quicker' is the name of the scheme 'quicker'"),
        ("{2029: 1000, 2031-2032: 100}", "1000", "line 9: 'cost' (1000) must say when it is spent"),
        ("2029: 1000", "29: 1000", "line 9: 'cost' has '29', which must be a year in full"),
        ("2029: 1000", "2029: £1000", "line 9: 'cost' must have a number for 2029"),
        ("10%", "3.5", "line 18: 'discount_rate' (3.5) must be a share or a percentage: write 0.035 or 3.5%"),
        ("      discount_rate: 10%\n", "", "line 14: 'discount_rate' is missing"),
        ("co2.csv", "pm.csv", "line 19: The emissions file pm.csv has no column 'speed_kmh'"),
        ("years: 7", "years: 7\n      value_of_time: {van: 3}", "line 18: no assignment file has the class 'van'"),
        ("periods:", "format_version: 2\n    periods:", "is for a later aeq_cmm"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(empty_roads, old, new, message):
    write_study(empty_roads, BY_HAND.replace(old, new))
    assert message in cli("study", empty_roads, "--dry-run", status=2)


@pytest.mark.hostless
def test_a_stock_algorithm_is_refused_and_a_case_that_stops_short_is_marked(five):
    write_study(five, TWO_SCHEMES)
    ask(five, algorithm="bfw")
    assert "'bfw' cannot start from a base" in cli("study", five, status=2)
    ask(five, algorithm="cmm-sue", max_iter=1, rgap=1e-14)
    assert "study_wider_2026 did not converge" in cli("study", five, status=3)


@pytest.mark.hostless
def test_the_starter_is_sound_once_its_comments_are_taken_off(five):
    assert "has no schemes yet" in cli("study", five, status=2)
    head, body = (five / "study.yml").read_text(encoding="utf-8").split("format_version")
    (five / "study.yml").write_text(f"{head}format_version" + re.sub(r"(?m)^( *)# ", r"\1", body), encoding="utf-8")
    assert len(read_study(five / "study.yml").schemes) == 9
    cli("install", five)
    assert "\n  wider" in (five / "study.yml").read_text(encoding="utf-8")
    (five / "study.yml").unlink()
    cli("install", five)
    assert "# wider" in (five / "study.yml").read_text(encoding="utf-8")


@pytest.mark.hostless
def test_the_page_stands_alone_and_shows_names_as_text(empty_roads, visit, tmp_path):
    name = "=1+1 $x$ " + NASTY.replace('"', "")
    write_study(empty_roads, BY_HAND.replace("nothing:", f'"{name}":') + "repeats: 2\n    cross_check: [mnp-sue]\n")
    study = aeq_cmm.run_study(empty_roads, output=tmp_path / "out")
    assert f"'{name}," in (tmp_path / "out" / "study_cases.csv").read_text(encoding="utf-8")
    page = visit(study.files[-1].rename(tmp_path / "mailed.html"))
    sections = ["Warnings", "The ranking", "Does the answer hold?", "Changes in the totals", "1. Quicker", f"2. {name}"]
    assert page.locator("h2").all_inner_texts() == sections
    assert page.text_content("#verdict") == study.verdict
    assert page.locator("#checks thead th").all_inner_texts() == ["Scheme", "This study", "With choice", "Probit"]
    assert f"+{study.schemes.net_present_value[0]:,.0f}" in page.inner_text("#ranking")
    assert "free_flow_time from 7 to 5" in page.inner_text("#scheme-1 .changes")
    parts = columns_of(page, "#scheme-1 .parts")
    assert parts["All of 2030"] == ["+28,000", "+5,600", "-5,600", "+28,000", "+5,600", "0"]
    own, by_probit = ([float(cell.replace(",", "")) for cell in parts[when]] for when in list(parts)[-2:])
    assert own == pytest.approx(by_probit, rel=0.005)
    assert "changes nothing" in page.inner_text("#warnings")
    assert page.locator("figure.map svg").count() == 3
    targets = page.eval_on_selector_all("a", "links => links.map((link) => link.getAttribute('href'))")
    assert set(targets) == {"#warnings", "#scheme-1", "#scheme-2"}
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 340
