"""Importing TNTP files, as people save them."""

import json
import logging

import pytest
from numpy.testing import assert_allclose

import aeq_cmm
from aeq_cmm import InputError
from aeq_cmm.importers.tntp import files as tntp

from support import cli, distance, links_of, saved, small, solved, sql

NET = """\
<NUMBER OF ZONES> 3
<NUMBER OF NODES> 5
<FIRST THRU NODE> 4
<NUMBER OF LINKS> 6
<END OF METADATA>

~\tinit_node\tterm_node\tcapacity\tlength\tfree_flow_time\tb\tpower\tspeed\ttoll\tlink_type\t;
\t1\t4\t1000000\t0\t0\t0\t0\t0\t0\t1\t;
\t4\t5\t100\t2.5\t4.5\t0.15\t4\t0\t20\t1\t;
\t4\t5\t80\t1\t5\t0.15\t4\t0\t0\t1\t;
\t5\t2\t500\t1\t1\t0.15\t4\t0\t0\t1\t;
\t4\t3\t500\t1\t1\t0.15\t4\t0\t0\t1\t;
\t3\t2\t500\t1\t1\t0.15\t4\t0\t0\t1\t;
"""
TRIPS = """\
<NUMBER OF ZONES> 3
<TOTAL OD FLOW> 170.5
<END OF METADATA>

Origin \t1
    1 :      0.0;     2 :    150.5;     3 :    20.0;
"""
NODES = "Node\tX\tY\t;\n" + "".join(f"{n}\t{-87 + n / 100}\t{41 + n % 2 / 100}\t;\n" for n in range(1, 6))


@pytest.fixture
def write(tmp_path):
    def file(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return file


@pytest.fixture
def imported(write, tmp_path):
    def folder(net=NET, trips=TRIPS, *options):
        cli("import-tntp", write("réseau net.tntp", net), write("trips.tntp", trips), tmp_path / "made", *options)
        cli("run", tmp_path / "made")
        return tmp_path / "made"

    return folder


def test_an_import_is_ready_to_run_with_its_weights(imported):
    folder = imported(NET, TRIPS, "--distance-weight", 0.4, "--toll-weight", 0.05)
    found = saved(folder).car_ab
    rows = [(1, 4, 0), (4, 5, 4.5), (4, 5, 5), (5, 2, 1), (4, 3, 1), (3, 2, 1)]
    links = links_of(rows, capacity=[1e6, 100, 80, 500, 500, 500], extra=[0, 2, 0.4, 0.4, 0.4, 0.4])
    expected = small(links, {(1, 2): 150.5, (1, 3): 20}, blocked=True, toll="extra")
    expected.set_routes("sampled")
    expected.set_perception(0.1)
    assert distance(found, solved(expected).results().car_ab) < 1e-5
    assert found[6] == 0
    assert aeq_cmm.load_result(folder, "base").totals["vehicle_km"] == pytest.approx(found @ [0, 2.5, 1, 1, 1, 1])


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\t;", "").replace(";", ""),
        lambda text: text.replace("\t;", ";"),
        lambda text: text.replace("\t", "  "),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("1000000", "1e+006"),
        lambda text: text.replace(".", ","),
        lambda text: text.replace("METADATA>\n", "METADATA> from the 1998 survey\nCompiled by the régie\n"),
        str.lower,
        str.upper,
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_people_save_them(write, change, encoding):
    net = tntp.read_network(write("net", change(NET), encoding))
    assert net.links.equals(tntp.read_network(write("net", NET)).links)
    assert (net.zones, net.first_through, list(net.links.toll)) == (3, 4, [0, 20, 0, 0, 0, 0])
    trips = tntp.read_trips(write("trips", change(TRIPS), encoding)).table
    assert trips.to_numpy().tolist() == [[1, 1, 0], [1, 2, 150.5], [1, 3, 20]]


def test_the_toll_is_found_by_its_heading(write):
    assert "toll" not in tntp.read_network(write("net", NET.replace("toll", "lanes"))).links
    swapped = NET.replace("toll\tlink_type", "link_type\ttoll")
    assert list(tntp.read_network(write("net", swapped)).links.toll) == [1] * 6


def test_without_a_first_thru_node_routes_may_pass_zones(imported, caplog):
    with caplog.at_level(logging.WARNING):
        assert saved(imported(NET.replace("<FIRST THRU NODE> 4\n", ""))).car_ab[6] > 100
    assert "no <FIRST THRU NODE>" in caplog.text


def test_large_zone_ids_and_headers_that_disagree(imported):
    net = "<NUMBER OF ZONES> 2\n<FIRST THRU NODE> 1\n700100 5 9 1 1 0 0\n5 900200 9 1 0.0002 0 0\n"
    folder = imported(net, "<NUMBER OF ZONES> 7\nOrigin 700100\n900200 : 12;\n")
    assert list(saved(folder).car_ab) == [12, 12]
    assert sql(folder, "SELECT node_id FROM nodes WHERE is_centroid ORDER BY 1") == [(700100,), (900200,)]


@pytest.mark.parametrize("form", ["tntp", "geojson", "projected"])
def test_node_coordinates(imported, write, form):
    from pyproj import Transformer

    places = {n: (-87 + n / 100, 41 + n % 2 / 100) for n in range(1, 6)}
    features = [{"properties": {"id": n}, "geometry": {"coordinates": xy}} for n, xy in places.items()]
    project = Transformer.from_crs(4326, 32616, always_xy=True).transform
    text = {
        "tntp": NODES,
        "geojson": json.dumps({"features": features}),
        "projected": "".join("{} {} {}\n".format(n, *project(*xy)) for n, xy in places.items()),
    }[form]
    folder = imported(NET, TRIPS, "--nodes", write("nodes", text), *["--crs", "EPSG:32616"] * (form == "projected"))
    assert_allclose(sql(folder, "SELECT X(geometry), Y(geometry) FROM nodes ORDER BY node_id"), list(places.values()))


@pytest.mark.parametrize("mapped", [False, True])
def test_lengths_are_in_the_unit_that_is_given(imported, write, mapped):
    folder = imported(NET, TRIPS, "--length-unit", "mile", *["--nodes", write("nodes", NODES)] * mapped)
    assert_allclose(sql(folder, "SELECT distance FROM links WHERE link_id IN (2, 3)"), [[4023.36], [1609.344]])
    with pytest.raises(InputError, match="'yard' is not a unit of length"):
        aeq_cmm.import_tntp(write("net", NET), write("trips", TRIPS), folder / "other", length_unit="yard")


@pytest.mark.parametrize(
    ("net", "trips", "message"),
    [
        (
            NET.replace("1000000\t0\t0", "0\t0\tinf"),
            TRIPS,
            r"capacity of 0 \(1 to 4 on line 8\)(?s:.*)of inf.*connector",
        ),
        (NET.replace("2.5", "n/a"), TRIPS, "line 9.*'n/a'"),
        (NET.replace("\t100\t", "\t1,100\t"), TRIPS, "decimals or thousands"),
        (NET, TRIPS.replace("20.0", "-20"), "negative.*1 to 3"),
        (NET, TRIPS.replace("3 :", "77 :"), r"no nodes of the network \(77\)"),
        (TRIPS, NET, "network file first"),
    ],
    ids=["inf", "text", "comma", "negative", "stray", "swapped"],
)
def test_a_faulty_file_is_refused_and_leaves_nothing(write, tmp_path, net, trips, message):
    with pytest.raises(InputError, match=message):
        aeq_cmm.import_tntp(write("net", net), write("trips", trips), tmp_path / "made")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["net", "trips"]


def test_tolls_that_have_no_weight_are_named(imported):
    notes = (imported() / "import_notes.txt").read_text(encoding="utf-8")
    assert "Warning: The tolls on 1 link move no traffic" in notes
