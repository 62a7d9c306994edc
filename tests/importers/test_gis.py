"""Importing GIS files and tables, with and without a mapping."""

import geopandas as gpd
import numpy as np
import openmatrix
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm.common.spatialite import shield_gdal

from support import cli, saved, sql

# Zones 1 and 2 at the ends of a street on the equator, where 0.01 degrees are 1,113 m. Node 13 is on a detour.
PLACES = {1: (0, 0), 2: (0.03, 0), 11: (0.01, 0), 12: (0.02, 0), 13: (0.015, 0.01)}
ROADS = [(1, 11), (11, 12), (12, 2), (11, 13), (13, 12)]
KM = np.array([1.113, 1.113, 1.113, 1.24, 1.24])
NODES = "N,X,Y\n" + "".join(f"{node},{x},{y}\n" for node, (x, y) in PLACES.items())


def layer(crs=32631, **columns):
    lines = [shapely.LineString([PLACES[a], PLACES[b]]) for a, b in ROADS]
    return gpd.GeoDataFrame(columns, geometry=lines, crs=4326).to_crs(crs)


def cube(**columns):
    """A row for each direction."""
    one_way = layer(A=[a for a, _ in ROADS], B=[b for _, b in ROADS], DISTANCE=KM / 1.609344, **columns)
    back = one_way.assign(A=one_way.B, B=one_way.A, geometry=one_way.reverse())
    return pd.concat([one_way, back], ignore_index=True)


@pytest.fixture
def imported(tmp_path):
    shield_gdal()
    (tmp_path / "od.csv").write_text("I,J,TRIPS\n1,2,100\n2,1,40\n")

    def project(links, file="links.gpkg", *options, mapping=None, status=0, demand="od.csv"):
        if file.endswith(".csv"):
            links.drop(columns="geometry").to_csv(tmp_path / file, index=False)
        else:
            links.to_file(tmp_path / file.replace(".dbf", ".shp"))
        if file.endswith(".dbf"):
            for suffix in (".shp", ".shx", ".prj"):
                (tmp_path / file).with_suffix(suffix).unlink()
        if mapping:
            (tmp_path / "mine.yml").write_text(mapping)
            options = [*options, "--mapping", tmp_path / "mine.yml"]
        made = tmp_path / "made"
        return made, cli("import-gis", tmp_path / file, made, "--demand", tmp_path / demand, *options, status=status)

    return project


def column(folder, name):
    return [row[0] for row in sql(folder, f"SELECT {name} FROM links ORDER BY link_id")]


@pytest.mark.parametrize("file", ["links.shp", "links.gpkg", "links.geojson", "links.dbf", "links.csv"])
def test_cubes_headings_need_no_mapping(imported, tmp_path, file):
    (tmp_path / "nodes.csv").write_text(NODES)
    nodes = ["--nodes", tmp_path / "nodes.csv"] if file.endswith((".dbf", ".csv")) else []
    links = cube(TIME=[1.0, 2, 1, 1.5, 1.5], CAPACITY=[900, 100, 900, 80, 80], LANES=1, ALPHA=0.5, BETA=2, AADT=7)
    folder, _ = imported(links, file, *nodes)
    assert_allclose(column(folder, "distance"), np.tile(KM, 2) * 1000, rtol=1e-6)
    assert_allclose(
        sql(folder, "SELECT X(geometry), Y(geometry) FROM nodes WHERE node_id = 13"), [PLACES[13]], atol=1e-7
    )
    assert sql(folder, "SELECT node_id FROM nodes WHERE is_centroid ORDER BY 1") == [(1,), (2,)]
    aeq_cmm.run(folder)
    table = saved(folder)
    assert_allclose([table.car_ab[1], table.car_ab[6], table.car_ab[2] + table.car_ab[4]], [100, 40, 100])
    assert_allclose(table.Congested_Time_AB[2], 2 * (1 + 0.5 * (table.car_ab[2] / 100) ** 2))
    assert aeq_cmm.validate(folder, "base", "AADT").totals["counts"] == 10


def test_transcads_two_way_links_take_their_nodes_from_a_layer_of_points(imported, tmp_path):
    points = gpd.GeoDataFrame({"ID": list(PLACES)}, geometry=shapely.points(list(PLACES.values())), crs=4326)
    points.to_file(tmp_path / "nodes.gpkg")
    sides = {"AB_Time": 90.0, "BA_Time": 120.0, "AB_Capacity": 900, "BA_Capacity": [600, None, 600, 600, 600]}
    links = layer(ID=[7, 8, 9, 10, 11], Dir=[0, 1, 0, 0, -1], Count_AB=[100, 0, 0, 0, 0], Count_BA=0, **sides)
    folder, output = imported(links, "links.gpkg", "--nodes", tmp_path / "nodes.gpkg")
    assert "'ab_time' is taken to be in seconds" in output
    fields = "a_node, b_node, direction, capacity_ab, capacity_ba, free_flow_time_ab, free_flow_time_ba"
    rows = sql(folder, f"SELECT {fields} FROM links WHERE link_id IN (7, 8, 11) ORDER BY link_id")
    assert rows == [(1, 11, 0, 900, 600, 1.5, 2), (11, 12, 1, 900, None, 1.5, None), (13, 12, -1, None, 600, None, 2)]
    aeq_cmm.run(folder)
    assert_allclose([saved(folder).car_ab[8], saved(folder).car_ba[11]], [100, 40])
    assert aeq_cmm.validate(folder, "base", "count").totals["modelled"] == pytest.approx(100)


def test_visums_reverse_columns_and_values_with_units(imported):
    ends = {"FROMNODENO": [a for a, _ in ROADS], "TONODENO": [b for _, b in ROADS]}
    values = {"LENGTH": "1.200km", "V0PRT": "60km/h", "R_V0PRT": "30km/h", "CAPPRT": 900, "R_CAPPRT": 500}
    folder, _ = imported(layer(NO=range(1, 6), **ends, **values), "links.shp")
    fields = "direction, distance, free_flow_time_ab, free_flow_time_ba, capacity_ba"
    assert_allclose(sql(folder, f"SELECT DISTINCT {fields} FROM links"), [(0, 1200, 1.2, 2.4, 500)])


def test_what_cannot_be_guessed_is_asked_for_in_a_mapping_that_then_serves(imported, tmp_path):
    links = cube(FACTYPE=[9, 1, 9, 2, 2], LANES=[0, 2, 0, 1, 1], POST_SPD=[0, 30, 0, 25, 0])
    _, output = imported(links, status=2)
    assert "lacks a 'speed' for 4 links of the types 9, and a 'lane_capacity' for 6 links of the types 1, 2" in output
    assert not (tmp_path / "made").exists()
    text = (tmp_path / "made_mapping.yml").read_text(encoding="utf-8")
    text = text.replace("speed: }", "speed: 20}").replace('"1": {lane_capacity: ', '"1": {lane_capacity: 800, beta: 6')
    text = text.replace('"2": {lane_capacity: ', '"2": {lane_capacity: 500, modes: [auto, bike]')
    folder, _ = imported(links, mapping=text)
    assert column(folder, "capacity_ab")[:5] == [1e6, 1600, 1e6, 500, 500]
    assert_allclose(column(folder, "free_flow_time")[:5], 60 * KM / 1.609344 / [20, 30, 20, 25, 25], rtol=1e-6)
    assert column(folder, "beta")[:5] == [4, 6, 4, 4, 4]

    again = tmp_path / "again"
    options = ["--demand", tmp_path / "od.csv", "--mapping", folder / "mapping.yml"]
    assert "If that is wrong" not in cli("import-gis", tmp_path / "links.gpkg", again, *options)
    assert sql(again, "SELECT * FROM links") == sql(folder, "SELECT * FROM links")


def test_a_mapping_names_odd_columns_and_units_and_a_matrix_gives_the_demand(imported, tmp_path):
    with openmatrix.open_file(tmp_path / "od.omx", "w") as file:
        file["am"], file["pm"] = np.array([[0.0, 5], [0, 0]]), np.array([[0.0, 70], [0, 0]])
        file.create_mapping("zone", [2, 1])
    links = layer(
        **{"Von": [a for a, _ in ROADS], "Nach": [b for _, b in ROADS], "Tempo": 10, "Kap. je Spur": 400, "Spuren": 2}
    )
    mapping = """
links: {from_node: Von, to_node: Nach, speed: Tempo, capacity: Kap. je Spur, lanes: Spuren}
speed_unit: m/s
capacity_is_for: lane
two_way: all
matrix_core: pm
"""
    assert "fill in 'from_node' and 'to_node'" in imported(links, status=2)[1]
    folder, _ = imported(links, mapping=mapping, demand="od.omx")
    assert_allclose(column(folder, "free_flow_time"), KM * 1000 / 10 / 60, rtol=2e-3)
    assert column(folder, "capacity_ba") == [800] * 5
    aeq_cmm.run(folder)
    assert_allclose(saved(folder).car_ba[1], 70)


@pytest.mark.hostless
@pytest.mark.parametrize(
    ("columns", "mapping", "message"),
    [
        ({"CAPACITY": [9, -1, 9, 9, 9]}, None, "links.gpkg: 'capacity' is negative in 2 rows (2, 7)"),
        ({"CAPACITY": ["9", "9", "#REF!", "9", "9"]}, None, "in 'capacity' that cannot be read as a number: rows 3 "),
        ({}, "links: {capacity: CAPCITY}", "no column 'CAPCITY' for 'capacity'. Did you mean 'capacity'?"),
        ({}, "links: {capcity: CAPACITY}", "has no key 'capcity'. Did you mean 'capacity'?"),
        ({}, "links: {length: [A, B]}", "must name one column for 'length'"),
        ({}, "speed_unit: knots", "'knots' is not a unit of speed"),
        ({}, "links_layer: roads", "has no layer 'roads'"),
        ({}, "format_version: 2", "is for a later aeq_cmm"),
    ],
)
def test_a_refusal_names_the_cause_and_leaves_no_project(imported, tmp_path, columns, mapping, message):
    assert message in imported(cube(**{"TIME": 1, "CAPACITY": 9} | columns), mapping=mapping, status=2)[1]
    assert not [path for path in tmp_path.iterdir() if path.is_dir()]


def test_openstreetmaps_tags(imported):
    ends = {"u": [a for a, _ in ROADS], "v": [b for _, b in ROADS]}
    tags = {"maxspeed": ["60", "30 mph", "60", "60", "60"], "oneway": [None, "yes", "no", "-1", "-1"], "lanes": 4}
    links = layer(**ends, **tags, highway="primary", modes=["c", "ct", "cT", "c", "c"])
    folder, _ = imported(links, mapping="road_types: {primary: {lane_capacity: 1000}}")
    assert column(folder, "direction") == [0, 1, 0, -1, -1]
    assert column(folder, "coalesce(capacity_ab, capacity_ba)") == [2000, 4000, 2000, 4000, 4000]
    assert_allclose(column(folder, "free_flow_time")[:2], [1.113, 1.113 * 60 / 48.28], rtol=2e-3)
    assert all("c" in modes for modes in column(folder, "modes"))


def test_a_direction_with_only_zeros_is_closed(imported):
    ends = {"FROMNODENO": [a for a, _ in ROADS], "TONODENO": [b for _, b in ROADS]}
    reverse = {"R_T0PRT": ["1min", "0s", "2min 30s", "1min", "1min"], "R_CAPPRT": [500, 0, 500, 500, 500]}
    folder, _ = imported(layer(**ends, T0PRT="90s", CAPPRT=900, **reverse))
    assert column(folder, "direction") == [0, 1, 0, 0, 0]
    assert_allclose(column(folder, "free_flow_time_ba")[2], 2.5)


def test_an_id_that_both_directions_share_never_names_another_road(imported, tmp_path):
    (tmp_path / "nodes.csv").write_text("N,TAZ\n1,2\n2,1\n11,\n12,\n13,\n")
    folder, _ = imported(cube(NO=range(1, 6), TIME=1, CAPACITY=900), "links.gpkg", "--nodes", tmp_path / "nodes.csv")
    aeq_cmm.run(folder)
    counts = pd.DataFrame({"link_id": [1], "from_node_id": [1], "to_node_id": [11], "count": [40]})
    assert aeq_cmm.validate(folder, "base", counts).totals["modelled"] == pytest.approx(40)
    with pytest.raises(aeq_cmm.InputError, match="link id '1' is that of several"):
        aeq_cmm.validate(folder, "base", counts[["link_id", "count"]])
