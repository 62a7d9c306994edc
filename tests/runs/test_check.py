"""What `check` finds, and that it is quiet on sound models."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

import aeq_cmm
from aeq_cmm.inputs.reach import unreachable_pairs

from support import DOUBLED, cli, editing, sql


@pytest.mark.parametrize(
    ("statements", "kind", "links", "zones"),
    [
        (["UPDATE links SET free_flow_time = 0.05 WHERE link_id = 7"], "speed", [7], []),
        (["UPDATE links SET capacity_ab = NULL WHERE link_id = 7"], "capacity", [7], []),
        (
            [
                "UPDATE links SET lanes_ab = 2, capacity_ab = 9000",
                "UPDATE links SET capacity_ab = 900 WHERE link_id = 7",
            ],
            "lane capacity",
            [7],
            [],
        ),
        (
            [
                "UPDATE links SET lanes_ab = 1 + (link_id < 3)",
                "UPDATE links SET capacity_ab = 9000 * lanes_ab * lanes_ab",
            ],
            "lane capacity",
            [1, 2],
            [],
        ),
        (["UPDATE links SET modes = 'w' WHERE b_node = 1"], "unreachable", [], [1]),
        (["UPDATE links SET capacity_ab = 1000 WHERE a_node = 2"], "", [], []),
        (["UPDATE links SET capacity_ab = 600 WHERE a_node = 2"], "demand", [], [2]),
        (
            ["UPDATE links SET free_flow_time = 0, link_type = 'centroid_connector' WHERE 2 IN (a_node, b_node)"],
            "passed through",
            [],
            [2],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_finding(sioux, statements, kind, links, zones):
    for statement in statements:
        sql(sioux, statement)
    findings = aeq_cmm.check(sioux).findings
    assert set(findings.kind) == ({kind} if kind else set())
    assert (findings.link_id.dropna().tolist(), findings.zone_id.dropna().tolist()) == (links, zones)


def test_a_twin_is_mapped_until_it_is_mended(five):
    sql(five, DOUBLED.format(capacity=154, b=1, link=1))
    assert "1 link with a twin between the same nodes: 6 (repeats link 1)" in cli("check", five)
    with closing(sqlite3.connect(five / "reports" / "check_findings.gpkg")) as layer:
        assert layer.execute("SELECT kind, link_id FROM findings").fetchall() == [("twin", 6)]
    assert list(aeq_cmm.check(five).findings.geometry[0].coords[0]) == pytest.approx([0.01, 0.006])
    sql(five, "DELETE FROM links WHERE link_id = 6")
    assert cli("check", five) == "Nothing looks wrong.\n"
    assert not any((five / "reports").iterdir())


def test_a_length_that_is_far_from_its_line(sioux):
    with closing(sqlite3.connect(sioux / "project_database.sqlite")) as connection:
        triggers = connection.execute("SELECT name FROM sqlite_master WHERE type = 'trigger' AND sql LIKE '%distance%'")
        names = [name for (name,) in triggers]
    for name in names:
        sql(sioux, f"DROP TRIGGER {name}")
    sql(sioux, "UPDATE links SET distance = 3 * distance WHERE link_id = 7")
    assert "1 link with a length under half or over twice that of the line: 7 (3" in aeq_cmm.check(sioux).summary()


def test_a_project_with_no_assignment_file_or_with_a_wrong_field_is_still_checked(sioux):
    sql(sioux, "UPDATE links SET free_flow_time = 0.05 WHERE link_id = 7")
    with editing(sioux) as (config, _):
        config["assignment"]["capacity_field"] = "capcity"
    assert "no field 'capcity'" in aeq_cmm.check(sioux).summary()
    (sioux / "aeq_cmm.yml").unlink()
    assert aeq_cmm.check(sioux).findings.link_id.tolist() == [7]


@pytest.mark.hostless
@pytest.mark.parametrize("seed", range(20))
def test_unreachable_pairs_equal_those_of_floyd_and_warshall(seed):
    random = np.random.default_rng(seed)
    tail, head = random.integers(0, 14, (2, 22))
    closed = np.arange(seed % 5)
    origin, destination = np.indices((14, 14)).reshape(2, -1)
    expected = []
    for start, end in zip(origin, destination, strict=True):
        steps = np.zeros((14, 14))
        steps[tail, head] = ~np.isin(tail, closed) | (tail == start)
        expected.append(np.isinf(floyd_warshall(steps)[start, end]))
    assert unreachable_pairs(tail, head, origin, destination, closed).tolist() == expected


REFUSED = {
    "a missing field": ({"class": {"fixed_cost": "congestion_charge"}}, "congestion_charge"),
    "a method for another model": ({"routes": {"method": "all"}}, "for mnp-sue alone"),
    "a missing file of routes": ({"routes": {"supplied": "lost.parquet"}}, "lost.parquet"),
    "a stock run's sensitivities": ({"assignment": {"algorithm": "bfw", "save_sensitivities": True}}, "sensitivities"),
    "a stock run's skim": (
        {"assignment": {"algorithm": "bfw"}, "class": {"skims": {"expected_cost": ["blended"]}}},
        "Only our algorithms can skim",
    ),
    "lost trips": ({"class": {"blocked_centroid_flows": True}}, "cannot reach their destination"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_check_says_what_a_run_refuses_and_still_gives_its_findings(sioux, kind):
    changes, words = REFUSED[kind]
    sql(sioux, "UPDATE links SET capacity_ab = 600 WHERE a_node = 2")
    with editing(sioux) as (config, car):
        for block, keys in changes.items():
            (car if block == "class" else config.setdefault(block, {})).update(keys)
    with pytest.raises(aeq_cmm.InputError, match=words) as refusal:
        aeq_cmm.run(sioux)
    checked = aeq_cmm.check(sioux)
    assert checked.sentences[0] == str(refusal.value)
    assert checked.findings.query("kind == 'demand'").zone_id.tolist() == [2]


def test_an_earlier_result_is_no_fault(five):
    aeq_cmm.run(five)
    assert aeq_cmm.check(five).sentences == []
