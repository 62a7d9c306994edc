"""Importing streets as OSMnx saves them. The files are written here in its layout."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm.common.spatialite import shield_gdal

from support import cli, sql

FIRST = 7_000_000_000  # Real ids are too large for a zone's.
SIDE = 4


def place(node):
    return 0.01 * (node % SIDE), 0.01 * (node // SIDE)


def street(tail, head, **tags):
    line = shapely.LineString([place(tail), place(head)])
    usual = {"highway": "secondary", "oneway": False, "reversed": "False", "length": 1110.0}
    return {"u": FIRST + tail, "v": FIRST + head, "key": 0, "osmid": str(tail), "geometry": line} | usual | tags


def turned(row):
    flag = {"False": "True", "True": "False"}.get(row["reversed"], row["reversed"])
    return row | {"u": row["v"], "v": row["u"], "reversed": flag, "geometry": row["geometry"].reverse()}


def frames(streets, *, directed):
    if directed:
        rows = streets + [turned(row) for row in streets if not row["oneway"]]
    else:  # It keeps the last row of each street, and its u and v are in no order.
        rows = [row if row["oneway"] else turned(row) for row in streets]
        rows = [row | {"from": row["u"], "to": row["v"]} for row in rows]
        rows = [row | {"u": min(row["u"], row["v"]), "v": max(row["u"], row["v"])} for row in rows]
    edges = gpd.GeoDataFrame(rows, crs=4326)
    ids = np.unique([edges.u, edges.v])
    points = shapely.points([place(node - FIRST) for node in ids])
    return edges, gpd.GeoDataFrame({"osmid": ids}, geometry=points, crs=4326)


def saved_graph(folder, streets, *, directed):
    shield_gdal()
    path = folder / f"graph_{directed}.gpkg"
    for name, frame in zip(("edges", "nodes"), frames(streets, directed=directed), strict=True):
        frame.to_file(path, layer=name)
    return path


def supply(project):
    """By the two nodes of each direction that cars may drive."""
    rows = {}
    for side, closed, ends in (("ab", -1, "a_node, b_node"), ("ba", 1, "b_node, a_node")):
        fields = f"{ends}, speed_{side}, capacity_{side}, modes"
        for tail, head, *values in sql(project, f"SELECT {fields} FROM links WHERE direction != {closed}"):
            rows[tail - FIRST, head - FIRST] = values
    return pd.DataFrame(rows, ["speed", "capacity", "modes"]).T.sort_index().query("modes.str.contains('c')")


@pytest.mark.parametrize("directed", [True, False])
def test_tags_are_read_as_openstreetmap_means_them(tmp_path, directed):
    streets = [
        street(0, 1, lanes="4", maxspeed="30 mph"),
        street(1, 2, lanes="['4', '2']", maxspeed="['30', '60']", highway="['primary', 'secondary']"),
        street(2, 3, lanes="3", maxspeed="DE:zone30", **{"lanes:forward": "2", "maxspeed:backward": "20"}),
        street(7, 3, lanes="2", maxspeed="50", oneway=True),
        street(7, 6, highway="motorway", maxspeed="none"),
        street(6, 5, maxspeed="50", access="no", motor_vehicle="yes", hgv="no"),
        street(5, 4, access="['private', 'yes']"),
        street(4, 0, highway="['residential', 'steps']"),
    ]
    (tmp_path / "map.yml").write_text("road_types: {secondary: {lane_capacity: 900}}")
    graph = saved_graph(tmp_path, streets, directed=directed)
    output = cli("import", graph, tmp_path / "made", "--mapping", tmp_path / "map.yml")
    expected = {(0, 1): (48.28032, 1800), (1, 2): (40, 900), (6, 7): (110, 4000), (5, 6): (50, 900)}
    expected |= {pair[::-1]: values for pair, values in expected.items()}
    expected |= {(2, 3): (30, 1800), (3, 2): (20, 900), (7, 3): (50, 1800)}
    found = supply(tmp_path / "made")
    assert list(found.index) == sorted(expected)
    assert_allclose(found[["speed", "capacity"]].astype(float), [expected[pair] for pair in found.index])
    [(truck,)] = sql(tmp_path / "made", "SELECT mode_id FROM modes WHERE mode_name = 'trucks'")
    assert [pair for pair, modes in found.modes.items() if truck not in modes] == [(5, 6), (6, 5)]
    assert output.count("are assumed") == 1
    assert "move no traffic" not in output

    again = cli("import", graph, tmp_path / "again", "--mapping", tmp_path / "made" / "mapping.yml")
    assert "are assumed" not in again
    pd.testing.assert_frame_equal(supply(tmp_path / "again"), found)


@pytest.mark.parametrize("seed", range(2))
def test_both_exports_of_random_streets_give_one_supply(tmp_path, seed):
    random = np.random.default_rng(seed)
    choices = {
        "highway": ["primary", "residential", "trunk_link", "['tertiary', 'primary']"],
        "oneway": [False, False, True],
        "reversed": ["False", "False", "[False, True]"],
        "lanes": ["", "1", "3", "4", "['2', '3']", "3;4"],
        "lanes:forward": ["", "", "1"],
        "lanes:backward": ["", "", "2"],
        "maxspeed": ["", "50", "25 mph", "walk", "RU:urban", "['30', '50']"],
        "maxspeed:forward": ["", "", "70"],
        "hgv": ["", "", "no", "destination"],
        "access": ["", "", "", "", "no"],
    }
    pairs = [(node, node + 1) for node in range(SIDE**2) if (node + 1) % SIDE]
    pairs += [(node, node + SIDE) for node in range(SIDE**2 - SIDE)]
    streets = [
        street(*random.permutation(pair), **{tag: cells[random.integers(len(cells))] for tag, cells in choices.items()})
        for pair in pairs
    ]
    directed, undirected = (
        supply(aeq_cmm.import_network(saved_graph(tmp_path, streets, directed=flag), tmp_path / str(flag)))
        for flag in (True, False)
    )
    pd.testing.assert_frame_equal(directed, undirected)
    assert len(directed) == sum(2 - row["oneway"] for row in streets if row["access"] != "no")


def test_times_from_osmnx_are_kept_and_trips_name_osmids(tmp_path):
    streets = [street(node, node + 1, maxspeed="50", speed_kph=37.0, travel_time=108.0) for node in range(3)]
    (tmp_path / "od.csv").write_text(f"origin,destination,trips\n{FIRST},{FIRST + 3},600\n")
    saved_graph(tmp_path, streets, directed=False)
    project = aeq_cmm.import_network(tmp_path, tmp_path / "made")
    assert_allclose(sql(project, "SELECT free_flow_time FROM links"), 1.8)
    aeq_cmm.run(project)
    assert aeq_cmm.load_result(project, "base").links.flow.sum() == pytest.approx(1800)


def test_edges_in_geoparquet_may_have_real_lists(tmp_path):
    streets = [street(0, 1, lanes=["4", "6"]), street(1, 2, lanes=["2"])]
    frames(streets, directed=True)[0].set_index(["u", "v", "key"]).to_parquet(tmp_path / "edges.parquet")
    project = aeq_cmm.import_network(tmp_path / "edges.parquet", tmp_path / "made")
    assert sql(project, "SELECT lanes FROM links ORDER BY link_id") == [(2,), (1,), (2,), (1,)]


def test_odd_values_are_named(tmp_path):
    graph = saved_graph(tmp_path, [street(0, 1, maxspeed="fast"), street(1, 2, highway="lane")], directed=False)
    output = cli("import", graph, tmp_path / "made", status=2)
    assert "'maxspeed' has a value that cannot be read in 1 row (1)" in output
    assert "of the types lane" in output
