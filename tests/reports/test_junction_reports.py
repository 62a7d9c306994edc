"""Movements at junctions and a zone's own traffic: in the tables, in the layers and on the page."""

import shutil

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from browsing import opened

import aeq_cmm
from aeq_cmm.results.service import with_service

from support import ask, cli, editing, sql

pytestmark = pytest.mark.hostless
HIGH, SITE = "High Street", "=<b>Site</b>"
# High Street runs east from zone 1 by the nodes 11 and 12 to zone 2. The site, zone 3, lies south of its node 10.
NODES = {1: (9.98, 50), 11: (9.99, 50), 12: (10.01, 50), 2: (10.02, 50), 10: (10, 50), 3: (10, 49.99)}
THROUGH = "1,2,500\n2,1,400\n"


def model(folder, roads, trips):
    """Each road is two links, the first of them as it is given."""
    folder.mkdir()
    links = [link for a, b, name in roads for link in (f"{a},{b},{name}", f"{b},{a},{name}")]
    nodes = sorted({node for road in roads for node in road[:2]})
    files = {
        "links.csv": ["ID,A,B,NAME,TIME,CAPACITY", *(f"{n},{link},1,9000" for n, link in enumerate(links, 1))],
        "nodes.csv": ["N,X,Y", *(f"{node},{NODES[node][0]},{NODES[node][1]}" for node in nodes)],
        "trips.csv": ["origin,destination,trips", trips],
        "mapping.yml": ["time_unit: minutes", "through_centroids: false"],
    }
    for name, lines in files.items():
        (folder / name).write_text("\n".join(lines))
    links, nodes, demand, mapping = (folder / name for name in files)
    aeq_cmm.import_gis(links, folder / "model", nodes=nodes, demand=demand, mapping=mapping)
    ask(folder / "model", save_routes=True)
    return folder / "model"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The result 'free' has no capacities and no turn flows, and 'base' has both."""
    roads = [(1, 11, ""), (12, 2, ""), (11, 10, HIGH), (10, 12, HIGH), (3, 10, SITE)]
    folder = model(tmp_path_factory.mktemp("site") / "in", roads, THROUGH + "3,1,240\n3,2,100\n1,3,60\n")
    cli("run", folder, "--name", "free")
    rows = "3,10,11,200,,\n3,10,12,400,,\n11,10,3,300,15,60\n"
    (folder / "turns.csv").write_text("from_node,via_node,to_node,capacity,green,cycle\n" + rows)
    with editing(folder) as (config, _):
        config["turns"] = {"file": "turns.csv"}
    assert "0 link directions over capacity; 1 junction over capacity" in cli("run", folder)
    return folder


def movements(folder):
    [path] = folder.glob("*_junctions.csv")
    return pd.read_csv(path).set_index(["approach", "kind"])


def cells(page):
    return [row.split("\t") for row in page.locator(".sheet tbody tr").all_inner_texts()]


def test_levels_of_service_and_the_queue_of_each_lane():
    rows = [("stop", 10, 0.5), ("stop", 10.1, 0.5), ("yield", 51, 0.5), ("signal", 51, 0.5), ("signal", 9, 1.01)]
    turns = pd.DataFrame(rows, columns=["control", "delay", "voc"]).assign(capacity=96.0, lanes=2.0)
    turns = with_service(turns, "seconds", 0.25)
    assert "".join(turns.level_of_service) == "ABFDF"
    assert turns.queue_vehicles[0] == pytest.approx(3 * (np.sqrt(1.25) - 0.5))  # a lane serves 12 in the period


def test_a_report_has_every_movement_and_the_zones_share(site, tmp_path, visit):
    said = cli("report", site, "base", "--select-zone", 3, "--output", tmp_path)
    assert "Junctions over capacity: 1" in said
    assert "Select zone 3 in base: 340 vehicles leave, and 60 arrive." in said
    table = movements(tmp_path)
    order = [("east", "ahead"), ("south", "left"), ("south", "right"), ("west", "ahead"), ("west", "right")]
    assert table.index.tolist() == order
    assert table.flow.tolist() == pytest.approx([400, 240, 100, 500, 60])
    assert table.zone_3_share.tolist() == pytest.approx([0, 1, 1, 0, 1])
    # Left: 18 + 900 (0.2 + √0.088) seconds, and 50 (0.2 + √0.184) vehicles. The signal: 17.76 + 1.50 seconds.
    assert table.delay_seconds.tolist() == pytest.approx([0, 464.98, 11.99, 0, 19.26], abs=0.01)
    assert table.queue_vehicles.tolist() == pytest.approx([0, 31.45, 0.99, 0, 0.75], abs=0.01)
    assert "".join(table.level_of_service) == "AFBAB"
    assert table.loc["west", "right"][["control", "green", "cycle", "to_street"]].tolist() == [
        "signal",
        15,
        60,
        f"'{SITE}",
    ]

    layer = {name: gpd.read_file(tmp_path / "base.gpkg", layer=name) for name in ("turns", "select_zone_3")}
    assert layer["turns"].query("kind == 'left'")[["from_street", "level_of_service"]].to_numpy().tolist() == [
        [SITE, "F"]
    ]
    west = layer["select_zone_3"].set_index("link_id").loc[[5, 6], ["leaving", "arriving", "share"]]
    assert west.to_numpy().ravel() == pytest.approx([0, 60, 60 / 560, 240, 0, 240 / 640])
    turns = gpd.read_file(tmp_path / "base.gpkg", layer="select_zone_turns_3")
    assert turns.query("via_node == 12").share.tolist() == pytest.approx([100 / 600])

    page = opened(visit(tmp_path / "base.html"))
    assert page.inner_text("#answer h3") == "Traffic of zone 3"
    assert cells(page)[1] == [
        f"{SITE} (south)",
        "left",
        HIGH,
        "yield",
        "240",
        "200",
        "1.20",
        "465.0",
        "31.4",
        "F",
        "100%",
    ]
    assert cells(page)[4][3] == "signal 15/60 s"
    page.click("#junctions button")
    assert page.locator("#answer svg .movement").count() == 5
    page.click("#answer :text('Show every movement')")
    assert page.locator(".sheet").count() == 1


@pytest.mark.parametrize(("side", "sign"), [("right", 1), ("left", -1)])
def test_the_diagram_keeps_to_the_side_of_the_road(site, tmp_path, show, side, sign):
    folder = shutil.copytree(site, tmp_path / "copy")
    sql(folder, "DELETE FROM about WHERE infoname = 'driving_side'")
    sql(folder, "INSERT INTO about (infoname, infovalue) VALUES ('driving_side', ?)", side)
    page = show(aeq_cmm.load_result(folder, "base"))
    frame = page.locator(".sheet svg").bounding_box()

    def place(words):
        box = page.locator(".sheet svg text", has_text=words).bounding_box()
        return [box[at] + box[size] / 2 - frame[at] - frame[size] / 2 for at, size in (("x", "width"), ("y", "height"))]

    (left, down), (right, _), (west, eastbound) = map(place, ("240 F", "100 B", "500 A"))
    assert west < 0 < down
    assert left < right
    assert np.sign([left, right, eastbound]).tolist() == [sign] * 3


def test_a_junction_that_had_no_capacities_is_compared(site, tmp_path):
    assert "overloaded_junctions" not in aeq_cmm.load_result(site, "free").figures
    assert "Junctions over capacity: +1, from 0 to 1" in cli("compare", site, "free", "base", "--output", tmp_path)
    left = movements(tmp_path).loc["south", "left"]
    assert left[["flow_a", "flow_b", "delay_seconds_a", "voc_b"]].tolist() == pytest.approx([240, 240, 0, 1.2])
    assert left.level_of_service_a + left.level_of_service_b == "AF"


def test_a_new_zone_on_a_cut_link_is_compared(site, tmp_path, visit):
    before = model(tmp_path / "before", [(1, 11, ""), (12, 2, ""), (11, 12, HIGH)], THROUGH)
    ask(before, save_routes=False)
    cli("run", before, "--name", "before")
    comparison = aeq_cmm.Comparison(aeq_cmm.load_result(before, "before"), aeq_cmm.load_result(site, "base"))
    files = aeq_cmm.write_map(comparison, tmp_path, select_zones=[3])
    table = movements(tmp_path)
    assert table.flow_a.tolist() == pytest.approx([400, np.nan, np.nan, 500, np.nan], nan_ok=True)
    assert table.zone_3_flow_b.tolist() == pytest.approx([0, 240, 100, 0, 60])
    page = opened(visit(files[-1]))
    assert [each.locator(".movement").count() for each in page.locator(".sheet svg").all()] == [2, 5]
    assert cells(page)[1][3:7] == ["–", "yield", "–", "240"]
    with pytest.raises(aeq_cmm.InputError, match=r"No routes were saved with 'before'\. Set 'save_routes: true'"):
        aeq_cmm.write_map(comparison, tmp_path, select_zones=[1])


def test_a_sample_says_so_and_a_zone_may_have_its_imported_id(site, tmp_path):
    folder = shutil.copytree(site, tmp_path / "copy")
    cli("run", folder, "--name", "drawn", "--algorithm", "mnp-sue", "--method", "all")
    sql(folder, "ALTER TABLE nodes ADD COLUMN source_zone_id TEXT")
    sql(folder, "UPDATE nodes SET source_zone_id = CASE node_id WHEN 3 THEN 'S1' WHEN 2 THEN '1' END")
    assert "an estimate from a sample" in cli("report", folder, "drawn", "--select-zone", "S1", "--output", tmp_path)
    links = gpd.read_file(tmp_path / "drawn.gpkg", layer="select_zone_S1").set_index("link_id")
    assert links.leaving[9] == pytest.approx(340)
    for zone, message in (("10", "has no zone 10"), ("S2", "cannot be read"), ("1", "could mean two")):
        assert message in cli("report", folder, "drawn", "--select-zone", zone, status=2)
    with editing(folder) as (config, _):
        config["ids"] = "imported"
    assert "400 vehicles leave" in cli("report", folder, "drawn", "--select-zone", "1")
