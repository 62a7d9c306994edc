"""Two results are compared road by road, and each knows the network that it was solved on."""

import pytest

import aeq_cmm

from building import TrafficAssignment
from support import add_scenario, editing, links_table, open_project, project_assignment, sql


@pytest.fixture
def five(tmp_path):
    return aeq_cmm.new_project(tmp_path / "five", "five-link")


def test_links_are_matched_by_their_nodes(five):
    swap = [f"UPDATE links SET link_id = {new} WHERE link_id = {old}" for old, new in ((1, 9), (2, 1), (9, 2))]
    add_scenario(five, "renumbered", *swap)
    links = aeq_cmm.run_scenarios(five, ["root", "renumbered"])[0].links
    assert (set(links.status), links.edited.any()) == ({"both"}, False)
    assert links.flow_difference.abs().max() < 0.01


def test_closed_opened_and_edited_links_are_marked(five):
    with editing(five) as (config, _):
        capacity = config["assignment"]["capacity_field"]
    wider = f"UPDATE links SET {capacity}_ab = 2 * {capacity}_ab WHERE link_id = 1"
    add_scenario(five, "shut", "UPDATE links SET modes = 't' WHERE link_id = 5", wider)
    links = aeq_cmm.run_scenarios(five, ["root", "shut"])[0].links.set_index("link_id")
    assert (links.status[5], list(links.index[links.time_b.isna()])) == ("closed", [5])
    assert list(links.index[links.edited]) == [1]
    assert list(aeq_cmm.compare(five, "shut:base", "base").links.status) == ["both"] * 4 + ["opened"]


def test_inherited_and_outdated_results_say_so(five):
    aeq_cmm.run(five)
    sql(five, "UPDATE links SET name = 'High Street', modes = modes || 'w'")
    assert not aeq_cmm.load_result(five, "base").notes
    add_scenario(five, "clone")
    assert "inherited from the scenario 'root'" in aeq_cmm.compare(five, "base", "clone:base").summary()
    assert aeq_cmm.load_result(five, "clone:base").routes().flow.sum() == pytest.approx(100)
    sql(five, "UPDATE links SET modes = 't' WHERE link_id = 5")
    assert "on 1 link (link_id 5)" in aeq_cmm.load_result(five, "base").summary()


def test_a_scheme_records_the_spread_that_it_used(five):
    add_scenario(five, "vague")
    (five / "scenarios/vague/aeq_cmm.yml").write_bytes((five / "aeq_cmm.yml").read_bytes())
    for home, spread in ((five, 0.2), (five / "scenarios/vague", 0.5)):
        with editing(home) as (config, _):
            config["perception"] = {"spread": spread, "scale": 3}
    with pytest.warns(UserWarning, match="asks for the spread 0.5"):
        [comparison] = aeq_cmm.run_scenarios(five, ["root", "vague"])
    used = comparison.b.settings["Classes"]["car"]["Perception"]
    assert (used["spread"], used["scale"]) == (0.2, None)


@pytest.mark.filterwarnings("ignore")
def test_stock_results_find_their_time_field_and_raise_no_false_alarm(tmp_path):
    folder = aeq_cmm.new_project(tmp_path / "sioux", "sioux-falls")
    with open_project(folder) as project:
        for name, kind in (("plain", TrafficAssignment), ("ours", None)):
            links = links_table(folder).eval("capacity_ab = 2 * capacity_ab")
            assignment = project_assignment(project, "bfw", 1e-2, kind, links, skims=["distance", "free_flow_time"])
            assignment.execute()
            assignment.save_results(name)
            assignment.save_skims(name)
    comparison = aeq_cmm.compare(folder, "plain", "ours")
    assert comparison.notes == ["User benefit is by the rule of a half, on travel time (skims free_flow_time_final)."]
    assert not comparison.links.edited.any()


def test_turns_and_select_links_follow_a_split_into_new_ids(sioux):
    (sioux / "turns.csv").write_text("from_link,to_link,penalty\n25,29,5\n32,29,\n29,50,1\n")
    with editing(sioux) as (config, _):
        config |= {"turns": {"file": "turns.csv"}, "select_links": {"selection": {"road": [[29, 1]]}}}
    add_scenario(sioux, "split")
    with open_project(sioux) as project:
        project.use_scenario("split")
        with project.db_connection as connection:
            fields = "a_node, b_node, direction, modes, link_type, capacity_ab, b, power"
            for link, start in ((101, 0.5), (102, 0.0)):
                connection.execute(
                    f"INSERT INTO links (link_id, {fields}, free_flow_time, geometry) SELECT {link}, {fields}, "
                    f"free_flow_time / 2.0, Line_Substring(geometry, {start}, {start + 0.5}) "
                    "FROM links WHERE link_id = 29"
                )
            connection.execute("DELETE FROM links WHERE link_id = 29")
    [comparison] = aeq_cmm.run_scenarios(sioux, ["root", "split"])
    assert abs(comparison.benefit) < 1e-3
    assert "User benefit, hours: 0\n" in comparison.summary()
    [selected] = comparison.b.select_links().values()
    assert selected.flow.max() == pytest.approx(comparison.a.links.set_index("link_id").flow[29])
