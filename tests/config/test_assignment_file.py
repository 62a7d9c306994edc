"""Assignment files, as people save them and with all that they can state."""

import numpy as np
import openmatrix
import pytest
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm import InputError
from aeq_cmm.config.assignment_file import read_config

from support import cli, editing, open_project, project_assignment, saved, solved, sql

CLEAN = """\
# Scénario de référence
traffic_classes:
  - café:
      matrix_name: demand
      matrix_core: trips
      network_mode: c
      pce: 1.5
      blocked_centroid_flows: true
      skims:
        distance: [final, blended]
assignment:
  algorithm: cmm-sue
  rgap: 1.0e-5
  max_iter: 100
  vdf: BPR
  alpha: 0.15
  beta: power
  capacity_field: capacity
  time_field: free_flow_time
  result_name: base
select_links:
  selection:
    bridge: [[1, 1], [2, 0]]
"""


@pytest.fixture
def read(tmp_path):
    def config(content):
        path = tmp_path / "mon scénario.yml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_config(path)

    return config


def test_the_clean_file(read):
    config = read(CLEAN)
    assert (config.traffic_classes["café"].pce, config.assignment.rgap, config.assignment.alpha) == (1.5, 1e-5, 0.15)
    assert config.select_links.selection == {"bridge": [(1, 1), (2, 0)]}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, end):
    assert read(CLEAN.replace("\n", end).encode(encoding)) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1.0e-5", "1e-5"),
        ("1.0e-5", "'0.00001'"),
        ("1.0e-5", "1,0E-05"),
        ("0.15", "0,15"),
        ("100", '"100"'),
        ("100", "1e2"),
        ("true", "Yes"),
        ("cmm-sue", "CMM_SUE"),
        ("BPR", "bpr"),
        ("assignment:", "Assignment:"),
        ("max_iter", "Max Iter"),
        ("rgap: ", "rgap:\t"),
        ("\n      ", "\n\t\t"),
        ("mode: c", "mode: “c”"),
        ("mode: c", "mode:\xa0c"),
        ("[2, 0]", "[2, both]"),
        ("[[1, 1], [2, 0]]", "[(1, 1), (2, 0)]"),
        ("\n        distance: [final, blended]", " distance"),
        ("  result_name: base\n", "Run_name: base\nProject: C:\\models\\town\n"),
        ("  selection:\n    bridge", "  - bridge"),
    ],
)
def test_other_spellings_and_older_layouts(read, old, new):
    assert old in CLEAN
    assert read(CLEAN.replace(old, new)) == read(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("max_iter", "max_itr", "Did you mean 'max_iter'"),
        ("  vdf: BPR", "  rgap: 1\n  vdf: BPR", "line 15: the key 'rgap' is repeated"),
        ("  vdf: BPR", "  RGap: 1\n  vdf: BPR", "repeats 'rgap'"),
        ("1.5", "1,500", "ambiguous"),
        ("100", "many", "'assignment.max_iter'"),
        ("  vdf: BPR\n", "", "'assignment.vdf' is missing"),
        ("  vdf", "     vdf", "line 15"),
        ("# Sc", "format_version: 2\n#", "later aeq_cmm"),
        pytest.param(CLEAN, "", "is empty", id="empty"),
        pytest.param("# Sc", "#" * 2_000_001, "limit of 2 MB", id="large"),
        pytest.param("# Sc", "x: " + "[" * 5000 + "\n#", "nest", id="deep"),
    ],
)
def test_a_faulty_file_names_the_cause(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    ("encoding", "comment"), [("gbk", "路段通行能力\n# 路"), ("cp932", "道路ネットワーク"), ("cp949", "도로 용량 치수")]
)
def test_comments_in_an_asian_code_page(read, encoding, comment):
    plain = CLEAN.replace("é", "e")
    assert read(f"# {comment}\n{plain}".encode(encoding)) == read(plain)


def test_an_alias_takes_the_latest_anchor(read):
    text = CLEAN.replace("pce: 1.5", "pce: &n 1\n      vot: &n 2").replace("max_iter: 100", "max_iter: *n")
    assert read(text).assignment.max_iter == 2


@pytest.mark.parametrize(
    ("before", "key"),
    [
        *(("      pce", key) for key in ("fixed_cost", "matrix_path", "matrix_cores", "matrix_lookup", "routes")),
        ("  vdf", "preload_field"),
        ("  selection", "output_name"),
        ("assignment", "result_name"),
    ],
)
def test_an_empty_name_is_absent(read, before, key):
    indent = before.removesuffix(before.strip())
    assert read(CLEAN.replace(f"\n{before}:", f"\n{indent}{key}: ''\n{before}:")) == read(CLEAN)


def test_mixed_encodings_are_refused(read):
    with pytest.raises(InputError, match="line 24: the file mixes encodings"):
        read(CLEAN.encode() + "# été".encode("cp1252"))


def test_an_alias_bomb_is_refused(read):
    levels = "".join(f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]\n" for n in range(12))
    with pytest.raises(InputError, match="aliases"):
        read("a0: &a0 [x]\n" + levels)


def test_a_file_gives_the_answer_of_a_script_on_aequilibraes_graph(sioux):
    cli("run", sioux)
    with open_project(sioux) as project:
        script = project_assignment(project)
        script.set_routes("sampled")
        script.set_perception(0.1)
        assert_allclose(saved(sioux).car_ab, solved(script).results().matrix_ab, rtol=1e-5)


def test_a_file_states_classes_preloads_skims_and_select_links(sioux):
    for field in ("toll", "buses"):
        sql(sioux, f"ALTER TABLE links ADD COLUMN {field} NUMERIC DEFAULT 0")
    sql(sioux, "UPDATE links SET toll = 3, buses = 500 WHERE link_id = 9")
    sql(sioux, "UPDATE links SET modes = 'c' WHERE link_id = 10")
    sql(sioux, "UPDATE links SET modes = 'ct' WHERE link_id <> 10")
    with editing(sioux) as (config, car):
        car |= {"matrix_name": None, "matrix_path": "matrices\\demand_mc.omx", "matrix_core": "car"}
        goods = {"matrix_name": "demand_mc", "matrix_cores": ["trucks", "motorcycle"], "network_mode": "t", "pce": 2.5}
        own = {"routes": {"method": "link-penalty", "k": 3}, "perception": {"variance": 0.5}, "excluded_links": [11]}
        config["traffic_classes"].append({"goods": goods | own | {"fixed_cost": "Toll", "vot": 2}})
        config["assignment"] |= {"preload_field": "buses", "algorithm": "psl-sue"}
        config["select_links"] = {"output_name": "cordon", "selection": {"north": [[9, 1]]}}
    info, table = aeq_cmm.run(sioux).info()["Classes"], saved(sioux)
    assert list(table.goods_trucks_ab[[10, 11]]) == [0, 0]
    assert_allclose(
        table.PCE_AB, table.car_ab + 2.5 * (table.goods_trucks_ab + table.goods_motorcycle_ab) + table.Preload_AB
    )
    assert table.Preload_AB[table.Preload_AB > 0].to_dict() == {9: 500}
    assert [info[name]["Routes"]["method"] for name in ("car", "goods")] == ["sampled", "link-penalty"]
    assert info["goods"]["Perception"]["variance"] == 0.5
    assert saved(sioux, "cordon").car_north_car_ab[9] == pytest.approx(table.car_ab[9])
    with openmatrix.open_file(sioux / "matrices" / "base_car.omx") as skims:
        time = (np.array(skims["trips"]) * np.array(skims["free_flow_time_blended"])).sum()
    assert time == pytest.approx(table.car_ab @ table.Congested_Time_AB)


def test_a_file_states_routes_and_covariances(five):
    routes = [{"origin": 1, "destination": 2, "links": links} for links in ([1, 2], [3, 4], [3, 5, 2])]
    matrix = [[2, 0, 1], [0, 2, 1], [1, 1, 3]]
    with editing(five) as (config, _):
        config["routes"] = {"supplied": routes}
        config["perception"] = {"covariances": [{"origin": 1, "destination": 2, "matrix": matrix}]}
    cli("run", five)
    assert_allclose(saved(five).car_ab, [21.556, 78.444, 78.444, 21.556, 56.889], atol=1e-3)


def test_a_stock_algorithm_runs_from_a_file_with_a_half_empty_field(five):
    for way in ("ab", "ba"):
        sql(five, f"ALTER TABLE links ADD COLUMN toll_{way} NUMERIC")
    sql(five, "UPDATE links SET direction = 0, capacity_ba = 100, toll_ab = 9 * (link_id IN (1, 5))")
    with editing(five) as (_, car):
        car |= {"fixed_cost": "toll", "skims": "toll"}
    cli("run", five, "--algorithm", "all-or-nothing")
    assert saved(five).car_ab[1] == 0 < saved(five).car_ab[3]


def test_saved_routes_warm_start_a_later_run(sioux):
    cold = aeq_cmm.run(sioux)
    with editing(sioux) as (config, _):
        config["routes"]["supplied"] = "routes/base.parquet"
    assert len(aeq_cmm.run(sioux, name="warm").report()) <= 3 < len(cold.report())


def test_a_run_that_stops_short_is_saved_as_such(sioux):
    with editing(sioux) as (config, _):
        config["assignment"]["max_iter"] = 2
    assert "Warning: cmm-sue did not converge" in cli("run", sioux, status=3)
    assert not aeq_cmm.load_result(sioux, "base").converged
    assert sql(sioux, "SELECT description FROM results") == [("NOT CONVERGED.",)]


def test_the_assignment_of_a_stock_run_executes_again(five):
    assignment = aeq_cmm.run(five, algorithm="bfw")
    assert_allclose(solved(assignment).results().car_ab, saved(five).car_ab)
