"""Importing a Visum model, from a network file or from an export."""

import heapq
import itertools
import logging
import re

import geopandas as gpd
import numpy as np
import openmatrix
import pandas as pd
import pytest
import shapely
from pyproj import CRS

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.importers.roads.classes import read_classes
from aeq_cmm.importers.roads.mapping import read_mapping
from aeq_cmm.importers.roads.network import neutral_network
from aeq_cmm.importers.roads.uses import Uses
from aeq_cmm.importers.visum import is_visum, read_visum

from support import cli

WORDS = """
NETWORK=NETZ TSYS=VSYS TYPE=TYP PrT=IV PuT=OV NO=NR NODE=KNOTEN XCOORD=XKOORD YCOORD=YKOORD ZONE=BEZIRK
MAINNODENO=OBERKNOTNR MAINNODE=OBERKNOTEN LINKTYPE=STRECKENTYP VMAX_PRTSYS=VMAX-IVSYS LINK=STRECKE TYPENO=TYPNR
FROMNODENO=VONKNOTNR TONODENO=NACHKNOTNR VIANODENO=UEBERKNOTNR TSYSSET=VSYSSET LENGTH=LAENGE CAPPRT=KAPIV V0PRT=V0IV
T0PRT=T0IV TURN=ABBIEGER MAINTURN=OBERABBIEGER FROMCORDONNODENO=VONKORDONKNOTNR TOCORDONNODENO=NACHKORDONKNOTNR
CONNECTOR=ANBINDUNG ZONENO=BEZNR NODENO=KNOTNR DIRECTION=RICHTUNG T0_TSYS=T0-VSYS O=Q D=Z
"""
GERMAN = dict(pair.split("=") for pair in WORDS.split())
# Zones 1 and 2 are at the nodes 3 and 1. Link 10 is one-way, and links 20 and 30 go round by node 2.
TOWN = f"""$VISION
* A comment
$VERSION:VERSNR;FILETYPE;LANGUAGE;UNIT
10.000;Net;ENG;KM
$USERATTDEF:OBJID;ATTID
LINK;COUNT_AM
$NETWORK:LEFTHANDTRAFFIC;PROJECTIONDEFINITION
1;{CRS(32631).to_wkt("WKT1_ESRI")}
$TSYS:CODE;NAME;TYPE;PCU
B;Bus;PuT;1.000
C;Car;PrT;1.000
H;HGV;PrT;2.000
$NODE:NO;XCOORD;YCOORD;T0PRT;CONTROLTYPE
1;500000;0;0s;0
2;500600;800;0s;0
3;501200;0;0s;0
$ZONE:NO;XCOORD;YCOORD;SHAREPRTORIG
1;501300;0;0
2;499900;0;0
$LINKTYPE:NO;NAME;NUMLANES;VMAX_PRTSYS(C);VMAX_PRTSYS(H)
1;Main road;2;60km/h;60km/h
$LINK:NO;FROMNODENO;TONODENO;NAME;TYPENO;TSYSSET;LENGTH;CAPPRT;V0PRT;TOLL_PRTSYS(C);TOLL_PRTSYS(H);ADDVAL1;SLOPE;COUNT_AM
10;1;3;"High; Street";1;B,C,H;1.200km;900;72km/h;0.00;0.00;0;1;1.500
10;3;1;;1;;1.200km;900;72km/h;0.00;0.00;0;1;0
20;1;2;;1;C,H;1.000km;800;30km/h;0.00;0.00;0;1;0
20;2;1;;1;C,H;1.000km;700;40km/h;0.00;0.00;0;1;0
30;2;3;;1;C,H;1.000km;600;20km/h;0.00;0.00;0;1;0
30;3;2;;1;C,H;1.000km;600;20km/h;0.00;0.00;0;1;0
$LINKPOLY:FROMNODENO;TONODENO;INDEX;XCOORD;YCOORD
3;1;1;500800;10
3;1;2;500400;10
$TURN:FROMNODENO;VIANODENO;TONODENO;TSYSSET;CAPPRT;T0PRT
3;2;1;C,H;99999;1min 30s
$CONNECTOR:ZONENO;NODENO;DIRECTION;TSYSSET;LENGTH;T0_TSYS(C)
1;3;O;C,H;0.100km;6s
1;3;D;C,H;0.100km;12s
2;1;O;C,H;0.100km;6s
2;1;D;C,H;0.100km;6s
"""
TOWN_MINUTES = {(1, 2): 0.1 + 3 + 1.5 + 1.5 + 0.1, (2, 1): 0.1 + 1.2 + 0.2}


@pytest.fixture
def read(tmp_path):
    def source(text=TOWN, mapping=None, name="town.net", demand=(), **files):
        if text is not None:
            (tmp_path / name).write_text(text, encoding="utf-8")
        (tmp_path / "mine.yml").write_text(mapping or "{}")
        assert is_visum(tmp_path / name)
        files = {"nodes": None, "zones": None, "connectors": None} | files
        return read_visum(tmp_path / name, demand=demand, mapping=read_mapping(tmp_path / "mine.yml"), **files)

    return source


def quickest(arcs, turn_minutes, zones):
    """Dijkstra's method over arcs (tail, head, minutes). A turn of None is banned, and no route passes a zone."""
    found = {}
    for origin in zones:
        queue = sorted((minutes, key) for key, (tail, _, minutes) in arcs.items() if tail == zones[origin])
        settled = {}
        while queue:
            time, key = heapq.heappop(queue)
            if key in settled:
                continue
            settled[key] = time
            for other, (tail, _, minutes) in arcs.items():
                if (
                    tail == arcs[key][1]
                    and tail not in zones.values()
                    and (turn := turn_minutes(key, other)) is not None
                ):
                    heapq.heappush(queue, (time + turn + minutes, other))
        for destination in zones.keys() - {origin}:
            ends = [time for key, time in settled.items() if arcs[key][1] == zones[destination]]
            found[origin, destination] = min(ends, default=np.inf)
    return found


def minutes_of(network, mode="c"):
    arcs = {}
    for link in network.links.to_dict("records"):
        for sign, side, ends in ((1, "ab", ("a_node", "b_node")), (-1, "ba", ("b_node", "a_node"))):
            if mode in link["modes"] and link["direction"] != -sign:
                time = link.get("free_flow_time", link.get(f"free_flow_time_{side}"))
                arcs[sign * link["link_id"]] = (link[ends[0]], link[ends[1]], time)
    rows = [] if network.turns is None else network.turns.itertuples()
    rules = {(row.from_link, row.to_link): row.penalty for row in rows if mode in (row.modes or mode)}

    def turn_minutes(first, second):
        penalty = rules.get((first, second), -1 if arcs[first][0] == arcs[second][1] else 0)
        return penalty if penalty >= 0 else None

    return quickest(arcs, turn_minutes, {zone: zone for zone in network.zone_id.tolist()})


def random_model(rng):
    """Tables for a grid whose nodes 5 and 6 make a main node, and the times between its zones by the same numbers."""

    def systems():
        return rng.choice(["B,C,H", "C,H", "C", "B,H", ""], p=[0.5, 0.3, 0.1, 0.05, 0.05])

    def duration(seconds):
        return f"{seconds // 60}min {seconds % 60}s" if seconds > 60 else f"{seconds}s"

    def junction(node):
        return "main" if node in {5, 6} else node

    delay = {node: int(rng.choice([0, 0, 9])) for node in range(12)} | {"main": 4}
    roads = [(node, node + 1) for node in range(12) if node % 4 < 3] + [(node, node + 4) for node in range(8)]
    arcs, links, turn_seconds, turns, main_turns, connectors = {}, [], {}, [], [], []
    for number, road in enumerate(roads, 1):
        for tail, head in (road, road[::-1]):
            modes, kind, km = systems(), int(rng.integers(2)), int(rng.choice([1100, 1250])) / 1000
            capacity, kmh = (int(rng.choice([0, *values], p=[0.03, 0.5, 0.47])) for values in ([500, 900], [30, 80]))
            links.append([number, tail + 1, head + 1, kind, modes, km, capacity, f"{kmh}km/h"])
            if "C" in modes and capacity and kmh and junction(tail) != junction(head):
                arcs["road", tail, head] = (junction(tail), junction(head), 60 * km / min(kmh, [50, 200][kind]))
    ways = [(link[1] - 1, link[2] - 1) for link in links]
    for (start, entry), (way_out, end) in itertools.product(ways, ways):
        is_inner = junction(start) == junction(entry) or junction(way_out) == junction(end)
        modes, seconds = systems(), int(rng.choice([0, 0, 20, 95]))
        if entry == way_out:
            turns.append([start + 1, entry + 1, end + 1, "" if junction(entry) == "main" else modes, duration(seconds)])
        if junction(entry) == junction(way_out) and not is_inner:
            if junction(entry) == "main":
                main_turns.append([start + 1, entry + 1, way_out + 1, end + 1, modes, duration(seconds)])
            turn_seconds[start, entry, way_out, end] = seconds if "C" in modes else None
    for zone in (1, 2, 3, 40):
        for node, way in itertools.product(rng.choice(12, 2, replace=False).tolist(), "OD"):
            modes, seconds = systems(), int(rng.integers(0, 100))
            if way == "O" or rng.random() < 0.8:
                connectors.append([zone, node + 1, way, modes, 1.0, duration(seconds)])
                if "C" in modes:
                    arcs[way, zone, node] = (
                        *[f"zone {zone}", junction(node)][:: 1 if way == "O" else -1],
                        seconds / 60,
                    )

    def turn_minutes(first, second):
        seconds = turn_seconds[*first[1:], *second[1:]] if first[0] == second[0] == "road" else 0
        is_between_roads = first[0] == second[0] == "road"
        return None if seconds is None else (seconds + delay[arcs[first][1]] * is_between_roads) / 60

    tables = {
        "TSYS:CODE NAME TYPE": [["B", "Bus", "PuT"], ["C", "Car", "PrT"], ["H", "HGV für Güter", "PrT"]],
        "MAINNODE:NO XCOORD YCOORD T0PRT": [[1, 0.015, 0.01, "4s"]],
        "NODE:NO XCOORD YCOORD MAINNODENO T0PRT": [
            [node + 1, node % 4 / 100, node // 4 / 100, int(node in {5, 6}), f"{delay[node]}s"] for node in range(12)
        ],
        "LINKTYPE:NO VMAX_PRTSYS(C)": [[0, "50km/h"], [1, "200km/h"]],
        "LINK:NO FROMNODENO TONODENO TYPENO TSYSSET LENGTH CAPPRT V0PRT": [
            links[row] for row in rng.permutation(len(links))
        ],
        "TURN:FROMNODENO VIANODENO TONODENO TSYSSET T0PRT": turns,
        "MAINTURN:FROMNODENO FROMCORDONNODENO TOCORDONNODENO TONODENO TSYSSET T0PRT": main_turns,
        "CONNECTOR:ZONENO NODENO DIRECTION TSYSSET LENGTH T0_TSYS(C)": connectors,
    }
    return tables, quickest(arcs, turn_minutes, {zone: f"zone {zone}" for zone in (1, 2, 3, 40)})


def as_text(tables, separator, mark):
    def cell(value):
        text = f"{value:.3f}".replace(".", mark) if isinstance(value, float) else str(value)
        return f'"{text}"' if separator in text or (separator == " " and not text) else text

    lines = ["$VISION", "$VERSION:VERSNR UNIT".replace(" ", separator), f"10{separator}KM"]
    for header, rows in tables.items():
        lines += [
            "",
            "* A table",
            "$" + header.replace(" ", separator),
            *(separator.join(map(cell, row)) for row in rows),
        ]
    return "\n".join(lines)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_model_has_the_times_of_a_plain_search_in_any_dialect(seed, read, tmp_path):
    rng = np.random.default_rng(seed)
    tables, expected = random_model(rng)
    text = as_text(tables, ";\t ,"[seed % 4], rng.choice([".", ","]))
    if seed % 3 == 0:
        text = re.sub(r"\w+", lambda word: GERMAN.get(word[0], word[0]), text)
    encoding, line_end = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), rng.choice(["\n", "\r\n", "\r"])
    (tmp_path / "town.net").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert minutes_of(neutral_network(read(None))) == pytest.approx(expected)


def test_a_network_file_runs_and_skims_as_worked_out_by_hand(read, tmp_path):
    (tmp_path / "trips.mtx").write_text("$O;D3\n0 24\n1\n1 2 1\n2 1 1\n")
    folder = tmp_path / "project"
    read()
    cli("import", tmp_path / "town.net", folder, "--demand", tmp_path / "trips.mtx")
    settings = folder / "aeq_cmm.yml"
    text = settings.read_text(encoding="utf-8")
    settings.write_text(text.replace("# skims:", "skims: {free_flow_time: [final]}"), encoding="utf-8")
    cli("run", folder)
    (skims,) = (folder / "matrices").glob("base_*.omx")
    with openmatrix.open_file(skims) as file:
        times = np.array(file["free_flow_time_final"])
    assert [times[0, 1], times[1, 0]] == pytest.approx([TOWN_MINUTES[1, 2], TOWN_MINUTES[2, 1]], rel=1e-4)


def test_a_link_keeps_its_number_its_line_and_the_columns_that_matter(read, caplog):
    source = read()
    assert source.drives_on_left
    assert [(mode.code, mode.kind, mode.pce) for mode in source.file_modes] == [
        ("B", "transit", 1),
        ("C", "road", 1),
        ("H", "road", 2),
    ]
    links = neutral_network(source).links.set_index("link_id")
    assert links.direction[[10, 20, 30]].tolist() == [1, 0, 0]
    assert links.loc[20, ["capacity_ab", "capacity_ba", "lanes", "distance"]].tolist() == [800, 700, 2, 1000]
    assert links.loc[10, ["name", "link_type", "count_am_ab"]].tolist() == ["High; Street", "main_road", 1.5]
    assert not {"slope_ab", "addval1_ab", "toll_prtsys_c_ab"} & set(links)
    east = shapely.get_coordinates(links.geometry[10])[:, 0]
    assert (east - 3) * 111_319 == pytest.approx([0, 400, 800, 1200], abs=1)
    warnings = [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]
    assert [text for text in warnings if not re.search("Delay is BPR|no demand", text)] == []


def test_miles_are_converted(read):
    text = TOWN.replace("ENG;KM", "ENG;MI").replace("km/h", "mph").replace("1.200km", "1.200").replace("0km", "0mi")
    network = neutral_network(read(text))
    assert minutes_of(network) == pytest.approx(TOWN_MINUTES)
    assert network.links.distance[0] == pytest.approx(1.2 * 1609.344)


def test_cars_and_trucks_have_their_own_tolls(read):
    links = neutral_network(read(TOWN.replace("40km/h;0.00;0.00", "40km/h;1,50;4,00"))).links.set_index("link_id")
    assert links.loc[20, ["toll_ab", "toll_ba", "truck_toll_ab", "truck_toll_ba"]].tolist() == [0, 1.5, 0, 4]


def test_the_mapping_names_any_of_visums_columns_and_the_one_that_is_written_reads_the_same(read):
    network = neutral_network(read(mapping="links: {capacity: Slope}\nmodes: {car: H}"))
    assert network.links.capacity_ab[:3].tolist() == [1, 1, 1]
    pd.testing.assert_frame_equal(neutral_network(read(mapping=network.mapping)).links, network.links)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("60km/h;60km/h", "60km/h;35km/h", r"hold trucks \(H\) below the speed of cars in 2 link directions"),
        ("1;501300;0;0", "1;501300;0;1", "1 zone among connectors by fixed shares"),
        ("99999", "400", "Not imported: the capacity of 1 turn"),
        ("99999", "0", "capacity of 0 in 1 row .33.. They are banned"),
        ("800;0s;0", "800;0s;3", "signals or priorities of 1 node"),
        ("3;2;1;C,H", "3;2;9;C,H", "no links join a turn's nodes in 1 row .33."),
        ("PROJCS", "NONSENSE", "projection in town.net is not known"),
        ("SHAREPRTORIG\n1;501300;0;0", "IVANTEIL_Q\n1;501300;0;1", "1 zone among connectors by fixed shares"),
        ("$TURN:", "$TOLLSYSTEM:NO\n1\n$LINKTIMEVARYINGATT:LINKNO\n$TURN:", "has area or matrix tolls, which are not"),
        ("$TURN:", "$BEFRISTETEATTRIBUTESTRECKE:STRNR\n10\n$TURN:", "has time-varying attributes of links, which"),
        ("T0_TSYS(C)", "T0_TSYS(B)", r"no T0_TSYS\(C\)"),
    ],
)
def test_what_is_not_used_is_named(read, caplog, old, new, warning):
    read(TOWN.replace(old, new))
    assert len(re.findall(warning, caplog.text)) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("700;40km/h", "700;40knots", r"town.net, in \$LINK, has no number for 'v0prt' in row 26"),
        ("20;2;1;;", "20;2;3;;", "a link is repeated.*26"),
        ("20;2;1;;", "20;2;1;", "13 cells in line 26"),
        ("2;1;O", "2;7;O", "node is not in the network.*37"),
        ("2;1;O", "5;1;O", "not among the zones.*37"),
        ("2;1;O", "2;1;X", "'direction' is not known.*37"),
        ("1min 30s", "-4s", "negative.*33"),
        ("$LINK:", "$OTHER:", "has no links"),
        (";Net;", ";Trans;", "only the changes"),
        ("$CONNECTOR:", "$OTHER:", "no connectors"),
    ],
)
def test_a_fault_is_named_with_its_line(read, tmp_path, old, new, message):
    (tmp_path / "od.csv").write_text("origin,destination,trips\n1,2,5\n")
    with pytest.raises(InputError, match=message):
        read(TOWN.replace(old, new), demand=[tmp_path / "od.csv"])


def export(folder, suffix):
    """The town as Visum exports it, with both directions on a row and with headings of ten letters."""
    places = {1: (500_000, 0), 2: (500_600, 800), 3: (501_200, 0)}
    tables = {
        "Link": {
            "NO": [10, 20, 30],
            "FROMNODENO": [1, 1, 2],
            "TONODENO": [3, 2, 3],
            "TSYSSET": "CAR,HGV",
            "LENGTH": ["1.200km", "1.000km", "1.000km"],
            "CAPPRT": 900,
            "V0PRT": ["60km/h", "30km/h", "20km/h"],
            "R_FROMNO~1": [3, 2, 3],
            "R_TONODENO": [1, 1, 2],
            "R_TSYSSET": [None, "CAR,HGV", "CAR,HGV"],
            "COUNT_AM": [1, 2, 3],
            "COUNT_PM": [4, 5, 6],
            "TOTAL": [7, 8, 9],
            "R_COUNT_~2": [0, 20, 30],
            "R_COUNT_~3": [0, 50, 60],
            "R_V0PRT": ["60km/h", "40km/h", "20km/h"],
        },
        "node": {"NO": list(places), "XCOORD": [x for x, _ in places.values()], "YCOORD": [0, 800, 0]},
        "zone_centroid": {"NO": [1, 2], "XCOORD": [501_300, 499_900], "YCOORD": 0},
        "CONNECTOR": {
            "ZONENO": [1, 2],
            "NODENO": [3, 1],
            "DIRECTION": "O",
            "TSYSSET": "CAR,HGV",
            "LENGTH": "0.100km",
            "T0_TSYS(~1": "6s",
            "R_TSYSSET": "CAR,HGV",
            "R_T0_TSY~2": ["12s", "6s"],
        },
        "turn": {"FROMNODENO": [3], "VIANODENO": 2, "TONODENO": 1, "TSYSSET": "CAR,HGV", "T0PRT": "90s"},
    }
    for name, columns in tables.items():
        frame, path = pd.DataFrame(columns), folder / f"town_{name}{suffix}"
        if suffix == ".shp":
            shapes = [shapely.Point(0, 0)] * len(frame)
            if "XCOORD" in frame:
                shapes = shapely.points(frame.pop("XCOORD"), frame.pop("YCOORD"))
            elif name == "Link":
                shapes = [shapely.LineString([places[a], places[b]]) for a, b in [(1, 3), (1, 2), (2, 3)]]
            elif name == "CONNECTOR":
                shapes = [shapely.LineString([(501_300, 0), places[3]]), shapely.LineString([(499_900, 0), places[1]])]
            gpd.GeoDataFrame(frame, geometry=shapes, crs=32631).to_file(path)
            continue
        table = name.partition("_")[0].upper()
        frame = frame.rename(columns={frame.columns[0]: f"${table}:{frame.columns[0]}"})
        if suffix == ".xlsx":
            frame.to_excel(path, index=False)
        else:
            path.write_text("$VISION\n* A list\n" * (suffix == ".att") + frame.to_csv(sep=";", index=False))


@pytest.mark.parametrize("suffix", [".shp", ".att", ".csv", ".xlsx"])
def test_an_export_is_read_with_the_files_beside_it(read, tmp_path, suffix):
    shield_gdal()
    export(tmp_path, suffix)
    network = neutral_network(read(None, name=f"town_Link{suffix}"))
    assert minutes_of(network) == pytest.approx(TOWN_MINUTES)
    assert network.nodes.x[1] > network.nodes.x[2]
    counts = ["count_am_ab", "count_am_ba", "count_pm_ab", "count_pm_ba", "total"]
    assert network.links.set_index("link_id").loc[20, counts].tolist() == [2, 20, 5, 50, 8]


def test_other_files_are_not_taken_for_visums(tmp_path):
    (tmp_path / "links.csv").write_text("from_node,to_node,capacity\n1,2,900\n")
    (tmp_path / "broken.shp").write_text("nothing")
    assert not any(is_visum(tmp_path / name) for name in ("links.csv", "broken.shp", "absent.net", "."))


@pytest.mark.parametrize("back", [70, 30])
def test_counts_on_the_links_are_each_set_against_their_own_direction(read, tmp_path, back):
    text = TOWN.replace(";1;1.500", ";1;0").replace("30km/h;0.00;0.00;0;1;0", "30km/h;0.00;0.00;0;1;30")
    read(text.replace("40km/h;0.00;0.00;0;1;0", f"40km/h;0.00;0.00;0;1;{back}"))
    (tmp_path / "trips.mtx").write_text("$O;D3\n0 24\n1\n1 2 80\n")  # All go from node 2 to node 1, by link 20.
    folder = tmp_path / "project"
    cli("import", tmp_path / "town.net", folder, "--demand", tmp_path / "trips.mtx")
    cli("run", folder)
    cli("validate", folder, "base", "count_am")
    found = pd.read_csv(folder / "reports" / "base_against_counts.csv").sort_values("direction")
    assert found[["count", "modelled"]].to_numpy() == pytest.approx(np.array([[back, 80], [30, 0]]))


def test_a_system_of_cars_and_vans_is_the_car(read):
    text = TOWN.replace("C;Car;PrT", "G;Pendler;PrT;1.000\nC;Pkw/Lfw;PrT").replace(";1;;1.200km", ";1;G;1.200km")
    assert minutes_of(neutral_network(read(text))) == pytest.approx(TOWN_MINUTES)


@pytest.mark.parametrize(("method", "added"), [("0", 0.5), ("2", 0)])
def test_a_german_node_adds_its_time_unless_its_method_ignores_it(read, method, added):
    text = TOWN.replace("T0PRT;CONTROLTYPE", "T0IV;EINGESTELLTEMETHODEWIDAMKNOTEN;METHODEWIDAMKNOTEN")
    text = text.replace("800;0s;0", f"800;30s;1;{method}").replace(";0s;0\n", ";0s;0;0\n")
    assert minutes_of(neutral_network(read(text)))[1, 2] == pytest.approx(TOWN_MINUTES[1, 2] + added)


def with_segments(read, folder, lorries, about="Data"):
    """Import the town with 100 people in cars, two to each, and with lorries that a description refers to."""
    (folder / "town.dmd").write_text(
        "$VISION\n$MATRIX:NO;CODE;NAME;DSEGCODE;DATASOURCETYPE\n1;A;;C;Data\n2;H;Goods;;Data\n3;B;;;Data\n"
        f"4;D;;{'H' * (about == 'Formula')};{about}\n"
        "$MATRIXSINGLELISTITEM:MATRIXNO;FROMNO;TONO;VALUE\n1;1;2;100\n2;1;2;7\n3;1;2;900\n"
        f"$DEMANDDESCRIPTION:DSEGCODE;MATRIX\nC;Matrix([DSEGCODE] = CONTEXT[DSEGCODE])\nH;{lorries}\n"
    )
    text = TOWN + "$DEMANDSEGMENT:CODE;MODE;OCCUPANCYRATE\nC;C;2\nH;H;1\n"
    source = read(text, demand=[folder / "town.dmd"])
    return {each.name: each.trips.trips.sum() for each in read_classes(source, Uses(source))}


@pytest.mark.parametrize(
    "lorries", ["Matrix(2)", 'MATRIX([CODE]="H")', 'Matrix([Name] = "Goods")', "Matrix([CODE] = CONTEXT[DSEGCODE])"]
)
def test_a_segment_takes_the_matrix_that_its_description_names(read, tmp_path, lorries):
    assert with_segments(read, tmp_path, lorries) == {"car": 50, "truck": 7}


@pytest.mark.parametrize(
    ("lorries", "about", "message"),
    [
        ("Matrix(2) + Matrix(3)", "Data", "segment 'H' the demand Matrix.2. . Matrix.3., which is not one matrix"),
        ("Matrix(4)", "Data", "matrix 4, which has no values"),
        ("Matrix(9)", "Data", "matrix 9, which has no values"),
        ("Matrix([DSEGCODE] = CONTEXT[DSEGCODE])", "Formula", "matrix 4, which has no values"),
    ],
)
def test_a_segment_whose_trips_cannot_be_read_is_not_passed_over(read, tmp_path, lorries, about, message):
    with pytest.raises(InputError, match=message):
        with_segments(read, tmp_path, lorries, about)
