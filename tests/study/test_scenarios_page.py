"""The page of cloned scenarios, in a real browser."""

import shutil
from pathlib import Path

import pytest
from browsing import columns_of, opened

import aeq_cmm

from support import add_scenario, cli, editing, saved, sql, tables

pytestmark = pytest.mark.hostless

ODD = "été #2 at 50%25 & l'<b>"
MARKUP = "<script>alert(1)</script> &amp;"
SCHEMES = {
    "wider": "UPDATE links SET capacity_ab = capacity_ab * 2 WHERE link_id = 29",
    ODD: "UPDATE links SET capacity_ab = capacity_ab / 2 WHERE link_id = 29",
    "tolled": "UPDATE links SET toll_ab = 1 WHERE link_id = 29",
}


def study_page(*arguments, status=0):
    last = cli("scenarios", *arguments, status=status).splitlines()[-1]
    assert last.startswith("Wrote ")
    return Path(last.removeprefix("Wrote "))


def figures(page, scheme):
    """A scheme's row of totals, by the heading of each column."""
    titles, *_ = (columns := columns_of(page, "#totals")).values()
    row = [title.lower() for title in titles].index(scheme)
    return {heading: cells[row] for heading, cells in list(columns.items())[1:]}


def own_page(page, scheme):
    """Follow the link to a scheme's own page, and return the subject of that."""
    page.locator(".scheme", has=page.locator("h2", has_text=scheme)).get_by_role(
        "link", name="Explore this map"
    ).click()
    return opened(page).get_attribute("[name=aeq-cmm-subject]", "content")


def value(text):
    return float(text.replace(",", ""))


@pytest.fixture(scope="module")
def folder(template, tmp_path_factory):
    folder = template("sioux-falls", tmp_path_factory.mktemp("study") / "sioux")
    sql(folder, "UPDATE links SET toll_ab = 0")
    with editing(folder) as (_, car):
        car |= {"vot": 0.25}
    for name, statement in SCHEMES.items():
        add_scenario(folder, name, statement)
    tolled = folder / "scenarios" / "tolled"
    shutil.copy(folder / "aeq_cmm.yml", tolled)
    with editing(tolled) as (_, car):
        car |= {"fixed_cost": "toll"}
    return folder


@pytest.fixture(scope="module")
def study(folder):
    return study_page(folder, "root", *SCHEMES)


def test_each_scheme_is_ranked_and_has_its_changes(folder, study, visit):
    def hours(place, name):
        table = saved(place, name)
        return (table.car_ab * table.Congested_Time_AB).sum() / 60

    page = visit(study)
    assert study.name.startswith("Study_of_wider_base_")
    ranked = [title.lower() for title in columns_of(page, "#totals")["Scheme"]]
    assert sorted(ranked) == sorted(SCHEMES)
    worth = [value(text) for text in page.locator("#ranking tbody td:nth-of-type(1)").all_inner_texts()]
    assert worth == sorted(worth, reverse=True)
    for index, name in enumerate(ranked):
        row, scheme = figures(page, name), folder / "scenarios" / name
        base = (scheme, "base_matched_base") if "base_matched_base" in tables(scheme) else (folder, "base")
        assert value(row["Vehicle-hours"]) == pytest.approx(hours(scheme, "base") - hours(*base), abs=1)
        *parts, benefit, revenue, _ = map(value, page.locator(f"#scheme-{index + 1} .parts td").all_inner_texts())
        assert sum(parts) == pytest.approx(benefit, abs=2)
        assert benefit == pytest.approx(value(row["User benefit, hours"]) * 15, rel=0.01)
        assert worth[index] == pytest.approx(benefit + revenue, abs=2)
    wider, narrower, tolled = (figures(page, name) for name in SCHEMES)
    assert list(wider)[:3] == ["User benefit, hours", "Toll revenue, money", "Vehicle-hours"]
    assert value(wider["User benefit, hours"]) > 0 > value(narrower["User benefit, hours"])
    assert wider["Toll revenue, money"] == "–"
    assert value(tolled["Toll revenue, money"]) == pytest.approx(
        saved(folder / "scenarios" / "tolled").car_ab[29], abs=1
    )
    assert page.text_content("body").count("by the rule of a half") == 1
    assert page.text_content("body").count("Toll revenue is not part") == 1
    assert "Toll revenue is not part" in page.text_content(f"#scheme-{ranked.index('tolled') + 1} .remarks")


def test_the_function_writes_only_with_an_output_and_needs_one_value_of_time_for_money(five, tmp_path):
    with editing(five) as (_, car):
        car |= {"vot": 0.25}
    add_scenario(five, "same")
    comparisons = aeq_cmm.run_scenarios(five, ["root", "same"])
    assert (comparisons.files, (five / "reports").exists()) == ([], False)
    assert "in the period, money: 0" in comparisons.summary()

    shutil.copy(five / "aeq_cmm.yml", five / "scenarios" / "same")
    with editing(five / "scenarios" / "same") as (_, car):
        car |= {"vot": 0.5}
    comparisons = aeq_cmm.run_scenarios(five, ["root", "same"], overwrite=True, output=tmp_path / "out")
    assert set(comparisons.files) == set((tmp_path / "out").iterdir())
    assert comparisons.files[-1].name == "Study_of_same_base_against_base.html"
    assert "money" not in comparisons.summary()


def test_a_scheme_with_other_classes_has_totals_but_no_benefit(five, visit):
    add_scenario(five, "other")
    shutil.copy(five / "aeq_cmm.yml", five / "scenarios" / "other")
    with editing(five / "scenarios" / "other") as (config, car):
        config["traffic_classes"] = [{"van": car}]
    page = visit(study_page(five, "root", "other"))
    assert page.locator("#ranking tbody th").count() == 1
    assert figures(page, "other")["Vehicle-km"] == "0"
    assert "the two results have different classes" in page.inner_text("#warnings")


def test_each_name_leads_to_its_page_after_the_folder_moves(study, visit, tmp_path):
    moved = shutil.copytree(study.parent, tmp_path / "sent #1") / study.name
    for name in SCHEMES:
        page = visit(moved)
        assert own_page(page, name) == f"{name}:base against base"
        page.get_by_role("link", name="See the whole study").click()
        page.wait_for_url(moved.as_uri())


def test_a_page_that_is_sent_alone_has_no_dead_link(study, visit, tmp_path):
    for path in (study, study.with_name("wider_base_against_base.html")):
        assert visit(path).locator("a[href$='.html']:visible").count() > 0
        assert visit(Path(shutil.copy(path, tmp_path))).locator("a[href$='.html']:visible").count() == 0


@pytest.mark.parametrize(("media", "width"), [("screen", 320), ("screen", 1181), ("print", 1030), ("print", 700)])
def test_nothing_is_cut_off_on_a_phone_or_on_paper(study, visit, media, width):
    page = visit(study)
    page.set_viewport_size({"width": width, "height": 700})
    page.emulate_media(media=media)
    edges = page.eval_on_selector_all("td", "cells => cells.map((cell) => cell.getBoundingClientRect().right)")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert max(edges) <= width or width == 320  # where a table scrolls sideways


def test_studies_whose_names_differ_only_in_punctuation_keep_their_pages(five, visit):
    names = ("a b", "a#b", "a%b")
    for name in names:
        add_scenario(five, name)
    pages = [study_page(five, "root", name, "--overwrite") for name in names]
    assert study_page(five, "root", names[1], "--overwrite") == pages[1]
    for name, path in zip(names, pages, strict=True):
        assert own_page(visit(path), name) == f"{name}:base against base"


def test_an_unfinished_elastic_study_with_no_unit_says_so(sioux, visit, tmp_path):
    with editing(sioux) as (config, _):
        config["assignment"]["max_iter"] = 1
        del config["assignment"]["time_unit"]
    add_scenario(sioux, "wider", SCHEMES["wider"])
    options = ("--name", MARKUP, "--sensitivity", 0.02, "--output", tmp_path / "out")
    path = study_page(sioux, "root", "wider", *options, status=3)
    assert path.parent == tmp_path / "out"
    page = visit(path)
    assert "Wider did NOT CONVERGE" in page.inner_text("#totals")
    for words in (MARKUP, "sensitivity of 0.02", "unit of the network's time field"):
        assert words in page.text_content("body")
