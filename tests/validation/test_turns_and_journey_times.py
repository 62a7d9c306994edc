"""Turning counts, journey times and the verdict, on a crossroads whose flows and times are known by hand.

    4           Links 1 to 4 lead from nodes 1 to 4 into the junction, which is node 5. They are two-way, and
1 = 5 = 2       link n is n km long and takes n minutes. The turn 1 > 5 > 2 costs half a minute, and 3 > 5 > 1
    3           is banned. Cars: 1,000 from 1 to 2, 300 from 1 to 4, 200 from 2 to 1. Lorries: 50 from 1 to 2.
"""

import shutil

import numpy as np
import pandas as pd
import pytest

import aeq_cmm
from aeq_cmm.validation.counts import match_counts

from support import NASTY, ask, cli, editing

pytestmark = pytest.mark.hostless

KM = 1 / 111.32  # degrees, at the equator
FILES = {
    "node": f"node_id,x_coord,y_coord,zone_id\n1,{-KM},0,1\n2,{2 * KM},0,2\n3,0,{-3 * KM},3\n4,0,{4 * KM},4\n5,0,0,\n",
    "link": "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity\n"
    + "".join(f"{link},{link},5,false,{link},60,1000000\n" for link in range(1, 5)),
    "demand": "o_zone_id,d_zone_id,volume\n1,2,1000\n1,4,300\n2,1,200\n",
}
TURN = "from_node_id via_node_id to_node_id"


@pytest.fixture(scope="module")
def crossroads(tmp_path_factory):
    """The result 'base' has turn flows and routes, 'no_routes' has only the first, and 'bare' neither."""
    folder = tmp_path_factory.mktemp("crossroads")
    for name, text in FILES.items():
        (folder / f"{name}.csv").write_text(text)
    project = aeq_cmm.import_gmns(folder, folder / "project", length_unit="km")
    (project / "lorries.csv").write_text("origin,destination,trips\n1,2,50\n")
    (project / "turns.csv").write_text("from_node,via_node,to_node,penalty\n1,5,2,0.5\n3,5,1,\n")
    with editing(project) as (config, _):
        config["traffic_classes"].append({"lorry": {"matrix_path": "lorries.csv", "network_mode": "c", "pce": 2}})
        config["turns"] = {"file": "turns.csv"}
    for name, turns, routes in (("bare", False, False), ("no_routes", True, False), ("base", True, True)):
        ask(project, save_turns=turns, save_routes=routes)
        aeq_cmm.run(project, name=name)
    return project


def table(columns, rows):
    return pd.DataFrame(rows, columns=columns.split())


def timed(project, columns, rows, result="base", **options):
    return aeq_cmm.validate(project, result, journey_times=table(columns, rows), **options)


@pytest.mark.parametrize(
    ("columns", "rows", "modelled"),
    [
        (TURN, [(1, 5, 2), (1, 5, 4), (2, 5, 1), (4, 5, 3)], [1050, 300, 200, 0]),
        ("A B C", [(1, 5, 4), (1, 5, 2)], [300, 1050]),
        ("from_link to_link", [(1, -2), (1, 4), (2, 1)], [1050, 300, 200]),
        (
            f"{TURN} class",
            [(1, 5, 2, "Car"), (1, 5, 2, "lorry"), (1, 5, 4, "lorry"), (1, 5, 2, "")],
            [1000, 50, 0, 1050],
        ),
    ],
)
def test_turning_counts_meet_the_flows_of_their_movements(crossroads, columns, rows, modelled):
    found = aeq_cmm.validate(crossroads, "base", table(columns, rows).assign(count=1))
    assert found.turns.modelled.tolist() == pytest.approx(modelled)
    assert found.links.empty


def test_turns_are_found_from_the_network_alone(crossroads):
    counts = table(f"{TURN} count", [(1, None, 5, 9), (1, 5, 2, 9), (2, 5, 4, 9)])
    links = aeq_cmm.load_result(crossroads, "bare").links[["link_id", "direction", "a_node", "b_node"]]
    matched = match_counts(counts, crossroads, "root", links, [])
    assert matched.turns.to_numpy().tolist() == [[1, 1, -2], [2, 2, -4]]
    assert matched.links.sum(axis=1).tolist() == [1, 0, 0]
    assert matched.table.site[1] != matched.table.site[2] == matched.table.site[3]


def test_unusable_turning_counts_are_listed_and_a_banned_one_is_an_error_of_the_model(crossroads):
    rows = {
        (3, 5, 1, None, None, "", ""): None,
        (None, None, None, 3, -1, "", ""): "repeats",
        (1, 2, 5, None, None, "", ""): "matches no turn",
        (1, 5, 2, 1, 4, "", ""): "contradict",
        (1, 5, 2, None, None, "BA", ""): "contradict",
        (1, 5, 2, None, None, "both", ""): "both ways",
        (1, 5, 2, None, None, "EBT", ""): "has a direction",
        (None, None, None, 1, 1, "", ""): "two turns",
        (1, 5, 2, None, None, "", "lorry"): "save_routes: true",
    }
    counts = table(f"{TURN} from_link to_link direction class", list(rows)).assign(count=40)
    found = aeq_cmm.validate(crossroads, "no_routes", counts)
    assert all(words in reason for words, reason in zip(list(rows.values())[1:], found.left_out.reason, strict=True))
    assert found.turns.error.tolist() == [-40]
    assert "The model bans 1 counted turn (3 > 5 > 1)." in found.notes
    with pytest.raises(aeq_cmm.InputError, match="save_turns: true"):
        aeq_cmm.validate(crossroads, "bare", counts[:1])


@pytest.mark.parametrize(
    ("columns", "rows", "observed"),
    [
        ("route nodes minutes", [("a", "1 > 5 > 2", 4)], [0, np.nan, 4]),
        ("route nodes Travel_time_(mins)", [("a", "1-5-2", "3:30")], [0, np.nan, 3.5]),
        ("route nodes time", [("a", "[1, 5]", 2), ("a", "5 -> 2", "00:04:15")], [0, 2, 4.25]),
        ("route links seconds", [("a", "1, 2", 240)], [0, np.nan, 4]),
        ("route node_id time", [("a", 1, None), ("a", 5, 2), ("a", 2, 4)], [0, 2, 4]),
        ("route node_id minutes", [("a", 1, 4), ("a", 5, 4), ("a", 2, 4)], [0, np.nan, 4]),
        ("route LINKNO a_node b_node minutes", [("a", 1, 1, 5, 2), ("a", 2, 5, 2, 4)], [0, 2, 4]),
        ("route link_id direction sequence minutes", [("a", 2, "BA", 2, 4), ("a", 1, "AB", 1, 2)], [0, 2, 4]),
    ],
)
def test_a_route_is_timed_on_its_links_and_at_its_junctions(crossroads, columns, rows, observed):
    points = timed(crossroads, columns, rows).timing_points
    assert points.node_id.tolist() == [1, 5, 2]
    np.testing.assert_allclose(points[["km", "modelled"]], [(0, 0), (1, 1.5), (3, 3.5)], rtol=1e-3)
    np.testing.assert_allclose(points.observed, observed)


def test_a_links_nodes_say_which_way_it_is_driven(crossroads):
    found = timed(crossroads, "route link from_node to_node minutes", [("a", 1, 5, 1, 1), ("b", 1, 5, 2, 1)])
    assert found.timing_points.node_id.tolist() == [5, 1]
    assert found.routes_left_out.route.tolist() == ["b"]


def test_ids_may_have_spaces_or_look_like_one_number(tmp_path):
    """Link 'n m' leads from node n to node m, and takes a minute."""
    files = {
        "node": f"node_id,x_coord,y_coord,zone_id\n101,0,0,101\n102,{KM},0,\n103,{2 * KM},0,103\n",
        "link": "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity\n"
        "101 102,101,102,true,1,60,9000\n102 103,102,103,true,1,60,9000\n",
        "demand": "o_zone_id,d_zone_id,volume\n101,103,1\n",
    }
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    project = aeq_cmm.import_gmns(tmp_path, tmp_path / "project", length_unit="km")
    aeq_cmm.run(project)
    survey = tmp_path / "survey.csv"
    survey.write_text('route,nodes,links,minutes\na,,101 102 > 102 103,1\nb,,102 103,1\nc,"101,102",,1\n')
    found = aeq_cmm.validate(project, "base", journey_times=survey)
    assert found.journey_times.modelled.tolist() == pytest.approx([2, 1, 1])


def test_a_route_fits_within_15_percent_or_a_minute(crossroads):
    """The model takes 3 minutes from 2 to 1, and 7 between 3 and 4."""
    rows = [("a", "", "2 5 1", 3.9), ("b", "", "2 5 1", 4.1), ("c", "NB", "3 5 4", 8.2), ("c", "SB", "4 5 3", 8.3)]
    found = timed(crossroads, "route direction nodes minutes", rows, period="hour")
    assert found.journey_times.set_index("route").within.to_dict() == {
        "a": True,
        "b": False,
        "c NB": True,
        "c SB": False,
    }
    assert found.guidance[["value", "passed"]].to_numpy().tolist() == [[50, False]]
    assert "Not checked: link counts (none given); screenlines (none given); turning counts" in found.summary()


def test_unusable_routes_are_listed(crossroads, caplog):
    rows = [
        ("good", "1 5 2", "", 3),
        ("banned turn 3 > 5 > 1", "3 5 1", "", 3),
        ("banned turn 1 > 5 > 1", "1 5 1", "", 3),
        ("no link leads from node 1 to node 2", "1 2", "", 3),
        ("link 3 does not start where link 2 ends", "", "1 2 3", 3),
        ("link 77", "", "77", 3),
        ("both nodes and links", "1 5", "1", 3),
        ("two nodes", "1", "", 3),
        ("time above 0", "1 5", "", None),
        ("times that fall", "1 5", "", 3),
        ("times that fall", "5 2", "", 2),
    ]
    found = timed(crossroads, "route nodes links minutes", rows, "bare")
    assert found.journey_times.at_junctions.tolist() == [0.5]
    assert [route in reason for route, reason in found.routes_left_out.to_numpy()] == [True] * 9
    assert "9 routes that cannot be used" in caplog.text
    assert "fixed penalties alone" in found.summary()


def test_a_journey_has_its_own_penalty_and_the_queue_that_all_share(crossroads, tmp_path):
    project = shutil.copytree(crossroads, tmp_path / "copy")
    turns = pd.read_csv(project / "turns.csv")
    queued = pd.DataFrame({"from_node": [1], "via_node": [5], "to_node": [4], "penalty": [1], "capacity": [500]})
    pd.concat([turns, queued]).to_csv(project / "turns.csv", index=False)
    [turn] = aeq_cmm.run(project, overwrite=True).turn_flows().dropna().itertuples()
    found = timed(project, "route nodes minutes", [("left", "1 5 4", 7), ("ahead", "1 5 2", 7)])
    assert turn.queue > 3600 / 500 / 60
    assert found.journey_times.modelled.tolist() == pytest.approx([1 + 1 + turn.queue + 4, 1 + 0.5 + 2], rel=1e-3)


def test_bad_surveys_are_refused(crossroads):
    for columns, message in (
        ("route road minutes", "nodes, or else links"),
        ("route nodes duration", "one of the columns minutes"),
        ("route nodes minutes", "no route that can be used"),
    ):
        with pytest.raises(aeq_cmm.InputError, match=message):
            timed(crossroads, columns, [("a", "1 2", 3)])
    for heading, time in (("time", "1:30"), ("minutes", "14:30:00")):
        with pytest.raises(aeq_cmm.InputError, match="in hours or in minutes"):
            timed(crossroads, f"route nodes {heading}", [("a", "1 5", time)])
    assert "Give counts, journey times or both" in cli("validate", crossroads, "base", status=2)


def test_classes_are_added_up_and_cars_are_judged_apart(crossroads):
    """On link 1, the model has 300 cars too many and 300 lorries too few. Link 4 has a count of lorries alone."""
    rows = [(1, 1, "car", 1000), (1, 1, "lorry", 350), (2, 1, "car", 200), (2, 1, "lorry", 0), (4, -1, "lorry", 900)]
    counts = table("link_id direction class count", rows)
    found = aeq_cmm.validate(crossroads, "base", counts, period="hour")
    marks = found.guidance.dropna(subset="passed")
    assert marks[["value", "passed"]].to_numpy().tolist() == [[100, True], [50, False]]
    assert "cars" in marks.criterion.iloc[1]
    lorries = aeq_cmm.validate(crossroads, "base", counts[counts["class"] == "lorry"], period="hour")
    assert lorries.guidance.passed.isna().all()
    assert lorries.not_checked[:2] == ["link counts of all vehicles (not counted)", "link counts of cars (not counted)"]


def test_daily_criteria_are_for_all_vehicles_together(crossroads):
    """The model has 1,300 cars and 50 lorries on link 1. That is 150 fewer than were counted, or 10%."""
    counts = table("link_id direction class count", [(1, 1, "car", 1000), (1, 1, "lorry", 500)])
    marks = aeq_cmm.validate(crossroads, "base", counts, period="day").guidance.dropna(subset="passed")
    assert marks.value.tolist() == pytest.approx([10, 10])
    lorries = aeq_cmm.validate(crossroads, "base", counts[1:], period="day")
    assert lorries.not_checked[0] == "link counts of all vehicles (not counted)"


@pytest.mark.parametrize(("misses", "passed"), [(1, True), (2, False)])
def test_95_percent_of_screenlines_must_fit(crossroads, misses, passed):
    """Twenty screenlines of one count each: the eight link directions, and twelve turns."""
    flows = {(1, 2): 1050, (1, 4): 300, (2, 1): 200}
    arms = range(1, 5)
    rows = [(start, 5, end, flows.get((start, end), 0)) for start in arms for end in arms if start != end]
    rows += [(arm, None, 5, flow) for arm, flow in zip(arms, (1350, 200, 0, 0), strict=True)]
    rows += [(5, None, arm, flow) for arm, flow in zip(arms, (200, 1050, 0, 300), strict=True)]
    counts = table(f"{TURN} count", rows).assign(screenline=range(20))
    counts.loc[: misses - 1, "count"] += 100
    marks = aeq_cmm.validate(crossroads, "base", counts, period="hour").guidance.set_index("criterion")
    assert marks.loc["Screenlines within 5%", ["value", "passed"]].tolist() == [100 - 5 * misses, passed]


def test_the_page_shows_turns_and_routes(crossroads, visit, tmp_path):
    table(f"{TURN} count", [(1, 5, 2, 700), (1, 5, 4, 310)]).to_csv(tmp_path / "turns.csv", index=False)
    routes = [(NASTY, "1 5 2", 4), (f"{NASTY}!", "1 2", 4)]
    table("route nodes minutes", routes).to_csv(tmp_path / "times.csv", index=False)
    options = "--journey-times", tmp_path / "times.csv", "--period", "hour", "--output", tmp_path
    assert "Fails: Turning counts" in cli("validate", crossroads, "base", tmp_path / "turns.csv", *options)
    page = visit(tmp_path / "base_against_counts.html")
    assert "+350" in page.locator("#turns").text_content()
    assert all(
        NASTY in page.locator(part).text_content() for part in ("#journey-times", "#profiles", "#routes-left-out")
    )
    assert page.locator("#profiles img").evaluate("image => image.naturalWidth") > 0
    assert "link counts (none given)" in page.locator("#verdict").text_content()
    assert pd.read_csv(tmp_path / "base_against_counts_turns.csv").error.tolist() == pytest.approx([350, -10])
    cli("validate", crossroads, "base", *options)
    assert pd.read_csv(tmp_path / "base_against_journey_times_routes.csv").observed.tolist() == [4]
