"""What a study would solve after trip ends, cuts, new links and clones. Nothing is solved unless a test says so."""

import json
import os
import shutil
import time

import numpy as np
import openmatrix
import pandas as pd
import pytest
import yaml
from scipy.optimize import minimize

import aeq_cmm
from aeq_cmm.config.study_file import read_study
from aeq_cmm.project.network import read_imported_ids
from aeq_cmm.runs.request import Request
from aeq_cmm.study.cases import Case, CaseReader

from support import add_scenario, ask, editing, sql, write_study

LINKS = """ID,A,B,DIR,DISTANCE,TIME,CAPACITY
1,1,11,0,0.2,0.3,9000
2,11,12,0,{},1.5,900
3,12,14,0,{},1.5,900
4,11,13,0,{},1.7,900
5,13,14,0,1,1.7,900
6,14,2,0,0.2,0.3,9000
7,13,3,0,0.2,0.3,9000
"""
METRES = {1: (-200, 0), 2: (1200, 1000), 3: (-200, 1000), 11: (0, 0), 12: (1000, 0), 13: (0, 1000), 14: (1000, 1000)}
CARS = np.array([[10.0, 60, 30], [40, 0, 20], [50, 70, 0]])
ENDS = "zone,leaving,arriving\n"
DIAGONAL = "{{add_links: [{{from_node: 11, to_node: 14}}], like: 2, set: {{{}}}}}"


def imported(folder, km=(1, 1, 1), **options):
    """A square of roads, 1 km a side, with three zones."""
    (folder / "links.csv").write_text(LINKS.format(*km))
    nodes = "".join(f"{node},{400_000 + x},{280_000 + y}\n" for node, (x, y) in METRES.items())
    (folder / "nodes.csv").write_text(f"N,X,Y\n{nodes}")
    rows = "".join(f"{i + 1},{j + 1},{trips}\n" for (i, j), trips in np.ndenumerate(CARS))
    (folder / "trips.csv").write_text(f"origin,destination,trips\n{rows}")
    (folder / "map.yml").write_text("length_unit: km\ntime_unit: minutes\n")
    files = {"nodes": folder / "nodes.csv", "demand": folder / "trips.csv", "mapping": folder / "map.yml"}
    return aeq_cmm.import_gis(folder / "links.csv", folder / "square", **files, **options)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    return imported(tmp_path_factory.mktemp("square"), crs="EPSG:27700")


@pytest.fixture
def square(prepared, tmp_path):
    return shutil.copytree(prepared, tmp_path / "square")


def read(folder, changes):
    write_study(folder, f"schemes:\n  it: [{changes}]\n")
    study = read_study(folder / "study.yml", read_imported_ids(folder))
    return CaseReader(folder, study, Request()).read(Case("it", None, None))


def trips_of(case):
    return [each.user_class.demand for each in case.scenario.inputs.classes]


def links_of(case):
    return case.scenario.network.links.set_index("link_id")


def grown(folder, table, more=""):
    (folder / "ends.csv").write_text(table)
    return read(folder, f"{{grow_to: ends.csv{more}}}")


def add_vans(folder):
    (folder / "vans.csv").write_text("o,d,light,heavy\n1,2,30,10\n2,1,5,15\n")
    with editing(folder) as (config, _):
        van = {"matrix_path": "vans.csv", "matrix_cores": ["light", "heavy"], "network_mode": "c"}
        config["traffic_classes"].append({"van": van})


def test_trips_are_the_most_likely_that_have_the_ends(square):
    """Furness's fit is the one of least cross-entropy, which a general optimiser finds too."""
    leaving, arriving = [150, 90, 120], [130, 160, 70]
    case = grown(square, "Forecast\n\nTAZ;Productions;Attractions\n3;120;70\n1;150;130\n2;90;160\n")
    cells = CARS > 0

    def misses(trips):
        matrix = np.zeros((3, 3))
        matrix[cells] = trips
        return np.append(matrix.sum(axis=1) - leaving, matrix.sum(axis=0) - arriving)[:-1]

    best = minimize(
        lambda trips: trips @ np.log(trips / CARS[cells]),
        CARS[cells],
        bounds=[(1e-6, None)] * cells.sum(),
        constraints={"type": "eq", "fun": misses},
        tol=1e-12,
    )
    [trips] = trips_of(case)
    assert trips[cells, 0] == pytest.approx(best.x, rel=1e-4)
    assert not trips[~cells].any()
    assert not case.warnings


def test_arrivals_are_scaled_to_departures(square):
    case = grown(square, f"{ENDS}1,200,100\n2,120,130\n3,240,50\n")
    assert trips_of(case)[0][..., 0] == pytest.approx(2 * CARS)
    assert "560 trips leaving and 280 arriving, so the arrivals are multiplied by 2" in case.sentences[0]
    assert ["far apart" in warning for warning in case.warnings] == [True]


def test_an_end_that_is_left_out_is_free(square):
    case = grown(square, f"{ENDS}2,120,\n3,0,\n")
    assert trips_of(case)[0][..., 0] == pytest.approx(CARS * [[1], [2], [0]])
    assert "no trips leaving for 1 zone (1), where they go from 100 to 100" in case.sentences[0]
    assert "no 'arriving' in row 3" in grown(square, f"{ENDS}1,100,100\n2,120,\n").warnings[0]


def test_classes_and_cores_are_fitted_together_or_apart(square):
    add_vans(square)
    cars, vans = trips_of(grown(square, f"{ENDS}1,280,\n"))
    assert (*cars[0, :, 0], *vans[0, 1]) == pytest.approx([20, 120, 60, 60, 20])
    for case in (
        grown(square, f"{ENDS}1,20,60\n2,60,20\n", ", class: VAN"),
        grown(square, "zone,class,origins,destinations\n1,Van,20,60\n2,van,60,20\n"),
    ):
        cars, vans = trips_of(case)
        assert cars[..., 0] == pytest.approx(CARS)
        assert (*vans[0, 1], *vans[1, 0]) == pytest.approx([15, 5, 15, 45])


def test_a_misspelt_class_loses_no_row_in_silence(square):
    add_vans(square)
    with pytest.raises(aeq_cmm.InputError, match=r"in ends\.csv, the assignment file has no class 'vna'"):
        grown(square, "zone,class,leaving,arriving\n1,van,20,60\n2,vna,60,20\n", ", class: van")


def test_trip_ends_may_be_in_a_workbook_with_imported_ids(square):
    sql(square, "ALTER TABLE nodes ADD COLUMN source_zone_id TEXT")
    sql(square, "UPDATE nodes SET source_zone_id = 'Z' || node_id WHERE is_centroid")
    pd.DataFrame({"Zone": ["Z2"], "Origins": [180], "Destinations": [None]}).to_excel(square / "ends.xlsx", index=False)
    assert trips_of(read(square, "{grow_to: ends.xlsx}"))[0][..., 0] == pytest.approx(CARS * [[1], [3], [1]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,40,20\n2,20,40\n3,5,5\n", "none to grow: 5 leaving zone 3, 5 arriving zone 3. .* 'add_trips'"),
        ("1,40,40\n2,20,20\n", "cannot be fitted .* 20 leaving zone 1, in place of 40"),
        ("1,40,0\n2,20,0\n", "Fill in both ends"),
        ("1,40,20\n1,20,40\n", "repeats a zone, in rows 2"),
        ("1,40,20\n9,20,40\n", r"zones that the network lacks, in row 3 \('9'\)"),
        ("1,-40,20\n", "negative"),
        ("1,,\n", "has no numbers"),
    ],
)
def test_trip_ends_that_cannot_be_met_are_refused(square, rows, message):
    add_vans(square)
    with pytest.raises(aeq_cmm.InputError, match=f"line 2: .*{message}"):
        grown(square, ENDS + rows, ", class: van")


def define(folder, function):
    path = folder / "parameters.yml"
    parameters = yaml.safe_load(path.read_text(encoding="utf-8"))
    path.write_text(yaml.safe_dump(parameters | {"vdfs": {"own": function}}), encoding="utf-8")


def use(folder, vdf):
    with editing(folder) as (config, _):
        config["assignment"]["vdf"] = vdf
        del config["assignment"]["alpha"], config["assignment"]["beta"]


def cut(folder):
    """Cut link 2 a quarter of the way along. Its second piece is link 9, and the new road link 8."""
    start, end, far = np.array(sql(folder, "SELECT X(geometry), Y(geometry) FROM nodes WHERE node_id IN (11, 12, 14)"))
    line = {"type": "LineString", "coordinates": [list(0.75 * start + 0.25 * end), list(far)]}
    (folder / "road.geojson").write_text(json.dumps({"type": "Feature", "properties": {}, "geometry": line}))
    return read(folder, "{add_links: road.geojson, like: 3, set: {distance: 1250}}")


@pytest.mark.parametrize(
    ("function", "field", "whole"),
    [
        ({"function": "akcelik", "spec": {"alpha": 15, "tau": 0.004}}, "length", 2),
        (
            {"functional_form": "fftime + span * (link_flows / capacity)**steep", "spec": {"span": {}, "steep": {}}},
            "span",
            2,
        ),
        ({"functional_form": "fftime + wait * link_flows / capacity", "spec": {"wait": {"fill_NA": 6}}}, "wait", 6),
    ],
)
def test_a_functions_lengths_are_shared_out_and_scaled_but_no_other_parameter(square, function, field, whole):
    for name in ("length", "span", "steep"):
        sql(square, f"ALTER TABLE links ADD COLUMN {name} REAL DEFAULT 2")
    define(square, function)
    use(square, "own")
    case = cut(square)
    assert links_of(case)[field][[2, 9, 8]].tolist() == pytest.approx(whole * np.array([0.25, 0.75, 1.25]), rel=1e-3)
    assert set(links_of(case).steep) == {2}
    assert not case.warnings


def test_a_parameter_adds_up_only_where_the_links_function_says_so(square):
    sql(square, "ALTER TABLE links ADD COLUMN curve TEXT DEFAULT 'BPR'")
    sql(square, "ALTER TABLE links ADD COLUMN b REAL DEFAULT 2")
    sql(square, "UPDATE links SET curve = 'Own' WHERE link_id = 2")
    define(square, {"functional_form": "fftime + alpha * link_flows / capacity", "spec": {"alpha": {}}})
    ask(square, vdf="curve", alpha="b")
    with editing(square) as (_, car):
        car["skims"] = {"capacity": ["final"]}
    links = links_of(cut(square)).loc[[2, 9, 8]]
    assert links.b.tolist() == pytest.approx([0.5, 1.5, 2], rel=1e-3)
    assert set(links.capacity_ab) == {900}


def test_a_delay_that_cannot_be_shared_out_is_warned_of(square):
    define(square, {"function": "akcelik", "spec": {"alpha": 15, "tau": 0.004, "length": 1}})
    use(square, "own")
    [warning] = cut(square).warnings
    assert "cuts link 2, whose delay function 'own'" in warning


def test_a_schematic_map_that_is_to_scale_is_measured_by_its_links(tmp_path):
    diagonal = links_of(read(imported(tmp_path), DIAGONAL.format(""))).loc[8]
    assert (diagonal.distance, diagonal.filter(like="free_flow_time").max()) == pytest.approx(
        np.sqrt(2) * np.array([1000, 1.5]), rel=0.01
    )


def test_a_map_that_is_not_to_scale_needs_a_distance(tmp_path):
    folder = imported(tmp_path, km=(4, 0.3, 9))
    with pytest.raises(aeq_cmm.InputError, match=r"cannot be measured.*set: \{distance"):
        read(folder, DIAGONAL.format(""))
    assert links_of(read(folder, DIAGONAL.format("distance: 2000"))).filter(like="free_flow_time").loc[8].max() == 0.75
    with pytest.raises(aeq_cmm.InputError, match="not in kilometres"):
        read(folder, DIAGONAL.format("distance: 2"))


@pytest.mark.parametrize(
    ("distance", "message"),
    [(0, "above 0"), (-5, "cannot be -5"), (1.4, "in kilometres, write 1400"), (1_400_000, "its line is 1,41. m long")],
)
def test_a_length_that_cannot_be_meant_is_refused(square, distance, message):
    with pytest.raises(aeq_cmm.InputError, match=message):
        read(square, DIAGONAL.format(f"distance: {distance}"))


WIDEN = "UPDATE links SET capacity_ab = 1800 WHERE link_id = 2"
MEND = "UPDATE links SET capacity_ab = 700 WHERE link_id = 4"
TYPED = "{links: 2AB, set: {capacity: 1800}}"
TURN = "INSERT INTO turn_restrictions (from_node, via_node, to_node, penalty, modes) VALUES ({}, 0.5, 'c')"


def assert_brings_only(folder, typed):
    case = read(folder, "{scenario: drawn}")
    assert case.problem == read(folder, typed).problem
    assert not case.warnings


def double_trips(folder):
    [path] = (path for path in folder.glob("matrices/*.omx"))
    with openmatrix.open_file(path, "a") as file:
        for name in file.list_matrices():
            file[name][:] = 2 * file[name][:]


def touch_later(path):
    os.utime(path, (time.time() + 5,) * 2)


def test_a_clone_undoes_no_later_link_matrix_or_function(square):
    define(square, {"function": "bpr", "spec": {"alpha": 0.15, "beta": 4}})
    use(square, "own")
    add_scenario(square, "drawn", WIDEN)
    sql(square, "DELETE FROM links WHERE link_id = 5")
    double_trips(square)
    define(square, {"function": "bpr", "spec": {"alpha": 0.5, "beta": 4}})
    assert_brings_only(square, TYPED)


def test_a_clones_own_matrix_and_function_go_with_the_projects_later_links(square):
    define(square, {"function": "bpr", "spec": {"alpha": 0.15, "beta": 4}})
    use(square, "own")
    add_scenario(square, "drawn")
    sql(square, MEND)
    double_trips(square / "scenarios/drawn")
    assert_brings_only(square, "{multiply_trips: 2}")
    define(square / "scenarios/drawn", {"function": "bpr", "spec": {"alpha": 0.5, "beta": 4}})
    touch_later(square / "scenarios/drawn/parameters.yml")
    taken = read(square, "{scenario: drawn}")
    define(square, {"function": "bpr", "spec": {"alpha": 0.5, "beta": 4}})
    assert taken.problem == read(square, "{multiply_trips: 2}").problem


@pytest.mark.hostless  # only AequilibraE 2 keeps turns
def test_a_clones_turn_goes_with_the_projects_later_turn_and_matrix(square):
    add_scenario(square, "drawn", TURN.format("11, 12, 14"))
    sql(square, TURN.format("11, 13, 14"))
    double_trips(square)
    assert_brings_only(square, "{turn: [11, 12, 14], penalty: 0.5}")


def test_a_run_before_the_cloning_tells_who_changed_each_link(square):
    ask(square, algorithm="bfw", save_routes=False)
    aeq_cmm.run(square)
    ask(square, algorithm="cmm-sue")
    add_scenario(square, "drawn", WIDEN)
    sql(square, MEND)
    assert_brings_only(square, TYPED)


def test_what_either_may_have_changed_is_taken_with_one_warning(square):
    add_scenario(square, "drawn", WIDEN)
    shutil.copy(square / "aeq_cmm.yml", square / "scenarios/drawn")
    sql(square, MEND)
    ask(square, alpha=0.5)
    case = read(square, "{scenario: drawn}")
    assert links_of(case).capacity_ab[[2, 4]].tolist() == [1800, 900]
    [warning] = case.warnings
    assert "'capacity' (link_id 2, 4); aeq_cmm.yml (assignment › alpha)." in warning


def test_a_clone_keeps_its_edits_in_a_copy_that_has_lost_its_file_times(square, tmp_path):
    add_scenario(square, "drawn", WIDEN)
    copied = shutil.copytree(square, tmp_path / "copied", copy_function=shutil.copyfile)
    sql(copied, MEND)
    case = read(copied, "{scenario: drawn}")
    assert links_of(case).capacity_ab[2] == 1800
    assert len(case.warnings) == 1
