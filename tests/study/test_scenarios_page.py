"""The page of a whole study, in a real browser."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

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
    """By the heading above each."""
    row = page.locator("#schemes tbody tr").nth(list(SCHEMES).index(scheme))
    headings = [text.split("\n")[0] for text in page.locator("#schemes thead th").all_inner_texts()[1:]]
    return dict(zip(headings, (text.split("\n")[0] for text in row.locator("td").all_inner_texts()), strict=True))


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


def test_each_scheme_has_a_row_of_its_changes(folder, study, visit):
    def hours(place, name):
        table = saved(place, name)
        return (table.car_ab * table.Congested_Time_AB).sum() / 60

    page = visit(study)
    assert page.locator("#schemes tbody th").all_inner_texts() == list(SCHEMES)
    for index, name in enumerate(SCHEMES):
        row, scheme = figures(page, name), folder / "scenarios" / name
        base = (scheme, "base_matched_base") if "base_matched_base" in tables(scheme) else (folder, "base")
        assert value(row["Vehicle-hours"]) == pytest.approx(hours(scheme, "base") - hours(*base), abs=1)
        parts = page.locator("#parts tbody tr").nth(index).locator("td b").all_inner_texts()
        assert sum(map(value, parts)) == pytest.approx(value(row["User benefit, hours"]), abs=2)
        assert value(row["User benefit, money"]) == pytest.approx(value(row["User benefit, hours"]) * 15, rel=0.01)
        assert row["Converged"] == "Yes"
    wider, narrower, tolled = (figures(page, name) for name in SCHEMES)
    assert list(wider)[:4] == ["User benefit, hours", "User benefit, money", "Toll revenue", "Vehicle-hours"]
    assert value(wider["User benefit, hours"]) > 0 > value(narrower["User benefit, hours"])
    assert wider["Toll revenue"] == "–"
    assert value(tolled["Toll revenue"]) == pytest.approx(saved(folder / "scenarios" / "tolled").car_ab[29], abs=1)
    notes = pd.Series(page.locator("#notes li").all_inner_texts())
    assert notes.is_unique
    assert notes.str.startswith("tolled: Toll revenue").sum() == 1


def test_each_name_leads_to_its_page_after_the_folder_moves(study, visit, tmp_path):
    moved = shutil.copytree(study.parent, tmp_path / "sent #1") / study.name
    for name in SCHEMES:
        page = visit(moved)
        page.get_by_role("link", name=name).first.click()
        page.wait_for_url(lambda url: url != moved.as_uri())
        assert page.title() == f"{name}:base against base"


@pytest.mark.parametrize(("media", "width"), [("screen", 320), ("screen", 1181), ("print", 1030), ("print", 700)])
def test_nothing_is_cut_off_on_a_phone_or_on_paper(study, visit, media, width):
    page = visit(study)
    page.set_viewport_size({"width": width, "height": 700})
    page.emulate_media(media=media)
    edges = page.eval_on_selector_all("td", "cells => cells.map((cell) => cell.getBoundingClientRect().right)")
    assert max(edges) <= page.evaluate("document.documentElement.scrollWidth") == width


def test_studies_whose_names_differ_only_in_punctuation_keep_their_pages(five, visit):
    names = ("a b", "a#b", "a%b")
    for name in names:
        add_scenario(five, name)
    pages = [study_page(five, "root", name, "--overwrite") for name in names]
    assert study_page(five, "root", names[1], "--overwrite") == pages[1]
    for name, path in zip(names, pages, strict=True):
        page = visit(path)
        page.get_by_role("link", name=name).first.click()
        page.wait_for_url(lambda url, path=path: url != path.as_uri())
        assert page.title() == f"{name}:base against base"


def test_an_unfinished_elastic_study_with_no_unit_says_so(sioux, visit, tmp_path):
    with editing(sioux) as (config, _):
        config["assignment"]["max_iter"] = 1
        del config["assignment"]["time_unit"]
    add_scenario(sioux, "wider", SCHEMES["wider"])
    options = ("--name", MARKUP, "--sensitivity", 0.02, "--output", tmp_path / "out")
    path = study_page(sioux, "root", "wider", *options, status=3)
    assert path.parent == tmp_path / "out"
    page = visit(path)
    assert figures(page, "wider")["Converged"] == "NO"
    for words in (MARKUP, "did NOT CONVERGE", "sensitivity of 0.02", "unit of the network's time field"):
        assert words in page.inner_text("body > p")
