"""Results against counts. Expected flows come straight from the result's table, and statistics by hand."""

import numpy as np
import pandas as pd
import pytest

import aeq_cmm
from aeq_cmm.validation.counts import fit_statistics, match_counts

from support import cli, editing, saved, sql

pytestmark = pytest.mark.hostless

GMNS = {
    "node": "node_id,x_coord,y_coord,zone_id\n1,0,0,1\n2,0.01,0,\n3,0.02,0,3\n",
    "link": "link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,facility_type\n"
    "7,1,2,false,1,50,2000,street\nmain,2,3,true,1,50,2000,highway\n9,3,2,true,1,50,2000,highway\n",
    "demand": "o_zone_id,d_zone_id,volume\n1,3,1000\n3,1,400\n",
}


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    """1 = 2 = 3, with one route each way: 1,000 vehicles drive east and 400 west."""
    folder = tmp_path_factory.mktemp("counts")
    for name, text in GMNS.items():
        (folder / f"{name}.csv").write_text(text)
    project = aeq_cmm.import_gmns(folder, folder / "road")
    for field in ("aadt", "peak_ab", "peak_ba"):
        sql(project, f"ALTER TABLE links ADD COLUMN {field} NUMERIC")
    sql(project, "UPDATE links SET aadt = 1500, peak_ab = 900, peak_ba = 450 WHERE link_id = 7")
    sql(project, "UPDATE links SET aadt = 0, peak_ab = 380 WHERE link_id = 9")
    cli("run", project)
    return project


def check(project, columns, rows, **options):
    return aeq_cmm.validate(project, "base", pd.DataFrame(rows, columns=columns.split()), **options)


def test_the_statistics_are_those_worked_by_hand():
    found = fit_statistics([110, 190, 400], [100, 200, 300])
    assert found["rmse_percent"] == pytest.approx(100 * np.sqrt(10200 / 3) / 200)
    assert found["slope"] == pytest.approx(169000 / 140000)
    assert found["r_squared"] == pytest.approx(np.corrcoef([110, 190, 400], [100, 200, 300])[0, 1] ** 2)
    assert found["geh_under_5"] == pytest.approx(2 / 3)  # the last is 5.35
    assert np.isnan(fit_statistics([5], [0])["rmse_percent"])


@pytest.mark.parametrize(
    ("columns", "rows", "modelled"),
    [
        ("link_id direction count", [(7, "AB", 1), (7, -1, 1), (7, None, 1), ("main", 1, 1)], [1000, 400, 1400, 1000]),
        ("link_id count", [(7.0, 1), (9.0, 1)], [1400, 400]),
        (
            "from_node_id to_node_id direction count",
            [(2, 1, "", 1), (2, 3, "", 1), (3, 2, "both", 1)],
            [400, 1000, 1400],
        ),
        ("from to direction count", [(1, 2, "BA", 1), (1, 2, "AB", 1), (2, 3, "BA", 1)], [400, 1000, 400]),
        ("link_id from to direction count", [(7, 1, 2, "BA", 1), (7, 1, 2, "AB", 1)], [400, 1000]),
        ("link_id a_node b_node count", [(7, 2, 1, 1), (7, 1, 2, 1)], [400, 1000]),
        ("link_id a_node b_node count", [(7, 1, 2, 1)], [1400]),
        ("link_id a_node b_node dir count", [(7, 1, 2, "BA", 1), (7, 2, 1, "both", 1)], [400, 1400]),
        ("$LINK:NO FROMNODENO TONODENO count", [(7, 2, 1, 1)], [400]),
        ("NR VONKNOTNR NACHKNOTNR count", [(55, 2, 1, 1)], [400]),
        ("id INODE JNODE count", [(55, 2, 1, 1)], [400]),
        ("u v count", [(1, 2, 1)], [1000]),
        ("ID v count", [(9, 50, 1)], [400]),
        ("link_id from_node_id to_node_id count", [(7, 2, 1, 1), (9, None, None, 1)], [400, 400]),
    ],
)
def test_counts_find_their_links(road, columns, rows, modelled):
    assert check(road, columns, rows).links.modelled.tolist() == pytest.approx(modelled)


def test_every_column_that_names_a_place_is_obeyed_or_the_count_is_left_out(road):
    rows = [
        ({"link_id": 7, "from_node_id": 2, "junction": "Mill Road", "lane": "all"}, 400),
        ({"link_id": 7, "to_node_id": 2, "bound": "EB"}, 1000),
        ({"link_id": 7, "a_node": 1, "b_node": 2, "two_way": "yes", "dir_split": 0.6, "lanes": 2}, 1400),
        ({"link_id": 9, "from_node_id": 3, "to_node_id": 2, "direction": "both"}, 1400),
        ({"a_node": 3, "b_node": 2}, 400),
        ({"link_id": 9, "from_node_id": 2, "to_node_id": 3}, "contradict its nodes"),
        ({"link_id": 7, "from_node_id": 2, "to_node_id": 1, "direction": "AB"}, "contradict its nodes"),
        ({"link_id": 7, "a_node": 2, "b_node": 1, "direction": "AB"}, "contradict its nodes"),
        ({"link_id": 7, "from_node_id": 3}, "contradict its nodes"),
        ({"link_id": 7, "a_node": 2, "b_node": 3}, "contradicts its link"),
        ({"link_id": 7, "Richtung": "Nord"}, "direction only as 'richtung'"),
        ({"from_node_id": 2}, "both from_node_id and to_node_id"),
        ({"link_id": 7, "bound": "EB"}, "direction only as 'bound'"),
        ({"link_id": 7, "direction": "AB", "movement": "left"}, "names no turn"),
        ({"link_id": 7, "Survey direction": "north"}, "direction only as 'survey_direction'"),
        ({"link_id": 7, "start_node": 2}, "direction only as 'start_node'"),
        ({"from_node_id": 1, "to_node_id": 2, "two_way": "yes"}, "direction only as 'two_way'"),
        ({"link_id": 9, "Survey direction": "BA"}, "contradicts its link"),
        ({"link_id": 9, "start_node": 2}, "contradicts its link"),
        ({"from_node_id": 1, "to_node_id": 2, "junction": 3}, "names no turn"),
        ({"link_id": 7, "direction": "AB", "exit_link": 8}, "names no turn"),
        ({"link_id": 9, "lane": 1}, "one lane"),
        ({"link_id": 9, "Vehicle type": "HGV"}, "names a class"),
        ({"via_node_id": 2, "to_node_id": 3}, "part of a turn"),
        ({"from_node_id": 1, "via_node_id": 2, "to_node_id": 3}, "save_turns: true"),
    ]
    found = aeq_cmm.validate(road, "base", pd.DataFrame([cells for cells, _ in rows]).assign(count=1))
    assert found.links.modelled.tolist() == pytest.approx([flow for _, flow in rows[:5]])
    for (_, words), reason in zip(rows[5:], found.left_out.reason, strict=True):
        assert words in reason
    assert "turning counts (none given that can be used)" in found.not_checked


@pytest.mark.parametrize(
    ("field", "pairs"),
    [("AADT", [(1500, 1400)]), ("peak", [(900, 1000), (450, 400), (380, 400)]), ("peak_ba", [(450, 400)])],
)
def test_a_link_field_holds_counts(road, field, pairs):
    np.testing.assert_allclose(aeq_cmm.validate(road, "base", field).links[["count", "modelled"]], pairs)


def test_both_ways_of_a_road_are_one_site(road):
    links, counts = aeq_cmm.load_result(road, "base").links, {"from": [1, 2, 2, 3], "to": [2, 1, 3, 2], "count": 1}
    site = match_counts(pd.DataFrame(counts), road, "root", links, []).table.site
    assert site[1] == site[2] != site[3] == site[4]


def test_every_unusable_count_is_listed(road, caplog):
    rows = {
        (7, "1", "CAR", 950): None,
        (99, "1", "", 5): "matches no link",
        (9, "BA", "", 5): "in that direction",
        (7, "AB", "car", 960): "repeats",
        (9, "1", "", -5): "negative",
        (9, "1", "", None): "no count",
        (9, "1", "bus", 5): "class",
        (9, "north", "", 5): "has a direction",
    }
    found = check(road, "link_id direction class count", list(rows))
    assert found.links["count"].tolist() == [950]
    assert found.left_out.index.tolist() == list(range(2, 9))
    assert all(words in reason for words, reason in zip(list(rows.values())[1:], found.left_out.reason, strict=True))
    assert "7 counts that cannot be used" in caplog.text


def test_bad_input_is_refused(road):
    with pytest.raises(aeq_cmm.InputError, match="row 1: matches no link"):
        check(road, "link_id count", [(99, 1)])
    with pytest.raises(aeq_cmm.InputError, match="needs the column link_id"):
        check(road, "road count", [(7, 1)])
    with pytest.raises(aeq_cmm.InputError, match="'hour' or 'day'"):
        check(road, "link_id count", [(7, 1)], period="week")
    assert "Did you mean 'aadt'" in cli("validate", road, "base", "adt", status=2)


@pytest.mark.parametrize(
    ("period", "marks"), [(None, [None] * 4), ("hour", [True, False, None, None]), ("day", [None, None, True, True])]
)
def test_only_the_counted_period_gets_marks(road, period, marks):
    """The second count has a GEH of 5.06, but lies within 15%. Screenline 'a' is 6% high."""
    rows = [(7, 1, 940, "a"), (7, 0, 1596, ""), (9, 1, 410, "b")]
    found = check(road, "link_id direction count screenline", rows, period=period)
    assert [None if mark is pd.NA else mark for mark in found.guidance.passed] == marks
    assert found.totals["geh_under_5"] == pytest.approx(2 / 3)
    assert found.screenlines.error_percent.to_dict() == pytest.approx({"a": 6000 / 940, "b": -1000 / 410})
    assert found.link_types.counts.to_dict() == {"highway": 1, "street": 2}


@pytest.mark.parametrize("algorithm", ["cmm-sue", "bfw"])
def test_classes_are_counted_in_vehicles(sioux, algorithm):
    with editing(sioux) as (config, car):
        config["traffic_classes"] = [{"car": car}, {"truck": car | {"pce": 2.5}}]
        config["assignment"] |= {"rgap": 0.05, "algorithm": algorithm}
    cli("run", sioux)
    table = saved(sioux)
    found = check(sioux, "link_id class count", [(5, "Truck", 1), (5, "car", 1), (5, "", 1)])
    expected = [table.truck_ab[5], table.car_ab[5], table.truck_ab[5] + table.car_ab[5]]
    assert found.links.modelled.tolist() == pytest.approx(expected)


def test_the_command_writes_its_files(road, tmp_path):
    (tmp_path / "counts.csv").write_text("Link ID;Dir;Count\n7;AB;900\n7;BA;500\n8888;AB;1\n")
    printed = cli("validate", road, "base", tmp_path / "counts.csv", "--period", "hour", "--output", tmp_path)
    assert "%RMSE 14.3" in printed  # 100 / 700
    assert "row 4: matches no link" in printed
    assert printed.count("Wrote ") == 4
    assert pd.read_csv(tmp_path / "base_against_counts.csv").error.tolist() == pytest.approx([100, -100])


def test_nodes_answer_to_the_ids_of_their_gmns_file(sioux):
    sql(sioux, "ALTER TABLE nodes ADD COLUMN gmns_node_id TEXT")
    sql(sioux, "UPDATE nodes SET gmns_node_id = CASE node_id WHEN 1 THEN '3' WHEN 2 THEN 'B' END")
    aeq_cmm.run(sioux)
    counts = pd.DataFrame({"from_node_id": ["3"], "to_node_id": ["B"], "count": [5]})
    assert aeq_cmm.validate(sioux, "base", counts).links.link_id.tolist() == [1]
