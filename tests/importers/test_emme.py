"""Reading EMME's batch files and its shapefile export."""

import random

import geopandas as gpd
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.importers.emme import is_emme, read_emme
from aeq_cmm.importers.roads.mapping import read_mapping
from aeq_cmm.importers.roads.road_types import IncompleteMappingError

# Zones 1 and 2 at the ends of a street, in metres of EPSG:32631. Trucks must take the detour by node 13.
NODES = """c A small town
t nodes init
a* 1 500000 1000
a* 2 503000 1000
a 11 501000 1000 0 0 0 west
a 12 502000 1000
a 13 501500 1500
"""
LINKS = """t links init
a= 1 11 1.0 hckw 9 1 99 0 0 0
a= 2 12 1.0 hckw 9 1 99 0 0 0
a= 11 12 1.0 hcw 1 1.5 1 1000 60 0
a= 11 13 .75 hck 2 1 2 800 30 0
a= 13 12 .75 hck 2 1 2 800 30 0
"""
MODES = "t modes\na h 'all roads' 1 1 0.0 0.0\na c 'car' 4 1\na k truck 4\na b 'bus' 2 1\na w 'walk' 3 1 0 0 0 0 5.0\n"
MAPPING = "links: {capacity: ul1, speed: ul2}\n"


@pytest.fixture
def read(tmp_path):
    def source(files=None, mapping=MAPPING, network="base.211", nodes=None, modes=None):
        for name, text in ({"base.211": NODES + LINKS, "modes.201": MODES} | (files or {})).items():
            if text is not None:
                (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        (tmp_path / "mine.yml").write_text(mapping)
        given = {"nodes": nodes and tmp_path / nodes, "modes": modes and tmp_path / modes}
        return read_emme(tmp_path / network, **given, demand=[], mapping=read_mapping(tmp_path / "mine.yml"))

    return source


def by_link(source, column):
    frame = source.link.table.frame
    return dict(zip(zip(frame.inode, frame.jnode, strict=True), frame[column], strict=True))


def bans(source):
    banned = source.turns[source.turns.modes == ""]
    return {tuple(map(int, row)) for row in banned[["from_node", "via_node", "to_node"]].to_numpy()}


def test_a_batch_file_with_its_modes(read):
    source = read()
    assert len(source.link) == 10
    assert by_link(source, "lanes")[12, 11] == 1.5
    assert by_link(source, "emme_function")[13, 11] == 2
    assert list(source.node.labels("node_id")[source.node.flags("is_centroid") == 1]) == ["1", "2"]
    assert [(mode.code, mode.name, mode.kind, mode.is_main) for mode in source.file_modes] == [
        ("h", "all roads", "road", True),
        ("c", "car", "road", False),
        ("k", "truck", "road", False),
        ("b", "bus", "transit", False),
        ("w", "walk", "walk", False),
    ]
    assert source.mapping.through_centroids is False


def test_packed_records_and_modes_that_spell_a_missing_value(read):
    link = read({"base.211": NODES + LINKS + "cd1,13\na1,13,*,na,1,1.0,1,0,0,0"}).link
    assert sorted(link.text("modes").iloc[-1]) == ["a", "n"]
    assert pd.isna(link.numbers("length")[-1])


def test_records_change_and_delete(read):
    changes = "m 11 12 mod=+k-w ul2=50 7\nm= 11 13 lanes=2\nd 13 12\nd 7 8\na,12,1,2.0,hc,2,1,2, ul2=45 / new\n"
    source = read({"base.211": NODES + LINKS + changes})
    assert [by_link(source, name)[11, 12] for name in ("modes", "ul1", "ul2", "ul3")] == ["hck", 1000, 50, 7]
    assert by_link(source, "modes")[12, 11] == "hcw"
    assert by_link(source, "lanes")[13, 11] == 2
    assert (13, 12) not in by_link(source, "lanes")
    assert by_link(source, "ul2")[12, 1] == 45


@pytest.mark.parametrize(
    ("record", "message"),
    [
        ("a 11 12 2.0 hc 1 1 1", "line 14: 11-12 is among the links already, from line 11"),
        ("m 1 13 ul1=5", "line 14: 1-13 is changed, but is not among the links"),
        ("a 1 13 0,5 hc 1 1 1", "line 14: a comma lies within a number"),
        ("a 1 13 .5 hc 1 1 1 ***** 0", r"line 14: '\*+' is no number, and stands where ul1"),
        ("a 1 13 .5", "line 14: the record has no modes"),
        ("a 1.5 13 .5 hc", "line 14: '1.5' is no whole number"),
        ("a 1 13 .5 hc 1 1 1 0 0 0 0", "line 14: '0' comes after the last field"),
        ("a 1 13 .5 hc cap=5", "line 14: 'cap=' is no field"),
        ("1 13 .5 hc", "line 14: a record of links must start with"),
        ("t nodes\na 14 500,5 100,5", "line 15: a comma lies within a number"),
        ("t turns\na 11 1 12 -2", "'tpf' is not -1, 0 or the number of a function in 1 row .15."),
    ],
)
def test_faults_name_their_line(read, record, message):
    with pytest.raises(InputError, match=f"base.211.*{message}"):
        read({"base.211": NODES + LINKS + record})


def test_user_data_are_described_and_never_guessed(read):
    with pytest.raises(IncompleteMappingError) as caught:
        read(mapping="format_version: 1")
    assert "ul1 has the median 800, and runs from 800 to 1,000" in str(caught.value)
    assert "ul2 has the median 30, and runs from 30 to 60" in str(caught.value)
    filled = caught.value.text.replace("  speed:", "  speed: Data2", 1).replace("  capacity:", "  capacity: UL1", 1)
    assert read(mapping=filled).link.columns.items() >= {"speed": "ul2", "capacity": "ul1"}.items()


@pytest.mark.parametrize(
    "text",
    [
        (
            "t extra_attributes\n@speed LINK 0.0 ''\n@lanes LINK 0 'a b'\nend extra_attributes\n"
            " inode jnode @speed @lanes @capacity\n 11 12 70 3 900\n"
        ),
        "   inode,   jnode,@speed,  @lanes,@capacity\n 11, 12,70,3,900\n",
        "c i-node,j-node,@speed,@lanes,@capacity\n11 12  70  3  900\n",
        "jnode;inode;@speed;@lanes;@capacity\n12;11;70,0;3;900\n",
    ],
)
def test_extra_attributes_that_say_what_they_are(read, text):
    source = read({"extra.241": text}, mapping="links: {lanes: '@lanes'}")
    columns = source.link.columns
    assert [by_link(source, columns[key])[11, 12] for key in ("speed", "lanes", "capacity")] == [70, 3, 900]
    assert by_link(source, "speed")[12, 11] == 0


def test_attributes_take_their_defaults_and_strays_are_named(read, caplog):
    text = "t extra_attributes\n@toll,LINK,0.5,''\nend extra_attributes\n"
    text += "inode jnode @toll #name\n11 12 2 'High St'\n7 8 1 x"
    source = read({"extra.txt": text, "segments.txt": "line inode jnode @toll\n'a' 11 12 9\n"})
    assert (by_link(source, "toll")[11, 12], by_link(source, "toll")[12, 11]) == (2, 0.5)
    assert by_link(source, source.link.columns["name"])[11, 12] == "High St"
    assert "links that the network lacks, in row 6" in caplog.text


def test_turns_are_listed_at_from_to(read, caplog):
    turns = "t turns init\na 13 11 12 0\nd 13\na 11\na 11 1 12 0\na 11 1 13 -1\na 12 11 2 3 0.25\n"
    source = read({"turns.231": turns})
    assert bans(source) == {(1, 11, 12)}
    assert len(source.turns) == 1
    assert "penalty function in 1 row (7)" in caplog.text
    assert "up1 has the median 0.25" in caplog.text


def test_vertices_draw_the_links(read):
    text = "t linkvertices\na 11 12 1 0 0\nr 11 12\na 11 12 2 501600 900\na 11 12 1 501300 900\n"
    (line,) = [line for line in read({"shapes.251": text}).lines if line]
    assert list(line.coords) == [(501000, 1000), (501300, 900), (501600, 900), (502000, 1000)]


def test_connectors_take_a_stated_speed(read, caplog):
    block = read().mapping.road_types["9"]
    assert (block.connector, block.speed) == (True, 30)
    assert "no speed on 4 connectors" in caplog.text
    caplog.clear()
    assert read(mapping=MAPPING + "road_types: {9: {speed: 20}}").mapping.road_types["9"].speed == 20
    assert "connectors" not in caplog.text


def test_connectors_that_share_a_type_with_roads_get_their_own(read):
    source = read({"base.211": NODES + LINKS.replace("hckw 9", "hckw 1")})
    assert [by_link(source, "type")[link] for link in [(1, 11), (11, 12)]] == ["connector", "1"]
    assert by_link(source, "emme_type")[1, 11] == 1
    assert list(source.mapping.road_types) == ["connector"]


@pytest.mark.parametrize(("scale", "unit"), [(1, "km"), (1.609, "mile"), (3.281, "km"), (5.28, "mile"), (0.1, None)])
def test_bare_coordinates_show_the_unit_of_length(read, scale, unit):
    network = f"t nodes\na* 1 1000 0\na* 2 {1000 + 2000 * scale} 0\nt links\na= 1 2 2.1 c 1 1 1 900 50\n"
    if unit:
        assert read({"base.211": network}).mapping.length_unit == unit
    else:
        with pytest.raises(IncompleteMappingError, match="length_unit"):
            read({"base.211": network})


def test_nodes_and_links_in_files_of_their_own(read):
    files = {"base.211": None, "101.n1": NODES, "101.l1": LINKS, "102.n1": NODES + "a 14 0 0", "102.l1": LINKS}
    assert [len(read(files, network=name).node) for name in ("101.l1", "102.l1", "102.n1")] == [5, 6, 6]
    assert len(read(files, network="101.l1", nodes="102.n1").node) == 6
    with pytest.raises(InputError, match="has no nodes"):
        read(files, MAPPING + "ignore: 101.n1", network="101.l1")


def test_each_scenario_finds_its_own_files(read, caplog):
    files = {"base.211": None, "base_network_1.txt": NODES + LINKS, "base_network_11.txt": NODES + LINKS}
    files |= {"turns_1.txt": "t turns\na 11 1 12 0", "turns_11.txt": "t turns\na 11 1 13 0"}
    files |= {"extra_links_11.txt": "inode jnode @toll\n11 12 2"}
    first, second = (read(files, network=f"base_network_{number}.txt") for number in (1, 11))
    assert (bans(first), "toll" in first.link) == ({(1, 11, 12)}, False)
    assert (bans(second), "toll" in second.link) == ({(1, 11, 13)}, True)
    assert "do not say which they belong to: modes.201" in caplog.text


def test_files_that_could_be_either_are_asked_about(read):
    files = {"am.231": "t turns\na 11 1 12 0", "pm.231": "t turns\na 11 1 13 0"}
    with pytest.raises(InputError, match=r"Both am\.231 and pm\.231 could have the turns"):
        read(files)
    assert bans(read(files, MAPPING + "ignore: am.231")) == {(1, 11, 13)}
    files = {"am.231": "", "other.201": "t modes\na c car 1"}
    with pytest.raises(InputError, match="--modes"):
        read(files)
    assert len(read(files, modes="other.201").file_modes) == 1
    with pytest.raises(InputError, match="has none of EMME's modes"):
        read(files, modes="pm.231")


def test_the_shapefile_export(read, tmp_path):
    shield_gdal()
    places = {1: (500000, 1000), 2: (502000, 1000), 11: (501000, 1000)}
    ends = [(1, 11), (11, 1), (11, 2), (2, 11)]
    links = pd.DataFrame(ends, columns=["INODE", "JNODE"]).assign(LENGTH=1.0, TYPE=1, MODES="hc", LANES=1.0, VDF=1)
    links = links.assign(DATA1=900.0, DATA2=0.0, **{"@speed": 50.0, "@lanes": 2.0})
    lines = [shapely.LineString([places[a], places[b]]) for a, b in ends]
    gpd.GeoDataFrame(links, geometry=lines, crs=32631).to_file(tmp_path / "emme_links.shp")
    points = shapely.points(list(places.values()))
    nodes = gpd.GeoDataFrame({"ID": list(places), "ISZONE": [1, 1, 0]}, geometry=points, crs=32631)
    nodes.to_file(tmp_path / "emme_nodes.shp")
    turns = {"JNODE": [11, 11], "INODE": [1, 2], "KNODE": [2, 1], "TPF": [0, -1]}
    gpd.GeoDataFrame(turns, geometry=points[1:], crs=32631).to_file(tmp_path / "emme_turns.shp")
    for suffix in (".shp", ".shx", ".prj"):
        (tmp_path / "emme_turns").with_suffix(suffix).unlink()
    for name in ("DATA1", "ul1"):
        source = read({"base.211": None}, f"links: {{capacity: {name}, lanes: '@lanes'}}", "emme_links.shp")
        assert_allclose([source.link.numbers(key)[0] for key in ("capacity", "speed", "lanes")], [900, 50, 2])
    assert (source.crs, bans(source)) == ("EPSG:32631", {(1, 11, 2)})
    assert list(source.node.flags("is_centroid")) == [1, 1, 0]
    assert is_emme(tmp_path / "emme_links.shp")
    assert not is_emme(tmp_path / "emme_nodes.shp")


@pytest.mark.parametrize(
    ("text", "expected"),
    [(NODES, True), (LINKS, True), ("ID,INODE,JNODE,LENGTH,MODES\n", True), (MODES, False), ("A,B,MODES\n", False)],
)
def test_the_format_is_told_from_the_contents(tmp_path, text, expected):
    (tmp_path / "file.txt").write_text(text, "utf-16")
    assert is_emme(tmp_path / "file.txt") == expected
    assert not is_emme(tmp_path)
    assert not is_emme(tmp_path / "missing.shp")


@pytest.mark.parametrize("seed", range(15))
def test_a_random_network_comes_back_as_drawn(read, seed):
    draw = random.Random(seed)
    ids = draw.sample(range(1, 999_999), 8)
    pairs = draw.sample([(a, b) for a in ids for b in ids if a != b], 25)
    links = {pair: (draw.randint(1, 999) / 100, draw.choice(["hc", "hck", "w"]), draw.randint(1, 99)) for pair in pairs}
    tolls = {pair: draw.randint(0, 9) / 4 for pair in draw.sample(pairs, 25)}
    banned = set(draw.sample([(a, b, d) for a, b in pairs for c, d in pairs if b == c], 5))
    gap = draw.choice([" ", "    ", "\t", ",", ", "])
    encoding, line_end = draw.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), draw.choice(["\n", "\r\n", "\r"])

    def file(*rows):
        lines = [row if isinstance(row, str) else gap.join(map(str, row)) for row in rows]
        lines.insert(draw.randint(0, len(lines)), draw.choice(["c Töölö, 'x", "/ note", ""]))
        return line_end.join(lines).encode(encoding)

    def link_row(pair):
        length, modes, speed = links[pair]
        if draw.random() < 0.5:
            return ["a", *pair, length, modes, 1, 1.0, 1, 900, speed, 0]
        return ["a", *pair, f"ul2={speed}", f"mod={modes}", f"length={length}", "ul1=900"]

    node_rows = [["a*" if node in ids[:2] else "a", node, draw.randint(0, 9999), 5000] for node in ids]
    files = {
        "base.211": file("t nodes init", *node_rows, draw.choice(["t links", "T LINKS init"]), *map(link_row, pairs)),
        "turns.231": file("t turns", *(["a", via, start, end, 0] for start, via, end in banned)),
        "extra.241": file(["inode", "jnode", "@toll"], *([*pair, toll] for pair, toll in tolls.items())),
    }
    source = read(files, MAPPING + "length_unit: km")
    columns = [by_link(source, name) for name in ("length", "modes", "ul2")]
    assert {pair: tuple(column[pair] for column in columns) for pair in columns[0]} == links
    assert by_link(source, "toll") == tolls
    assert bans(source) == banned
    assert list(source.node.flags("is_centroid")) == [1, 1] + [0] * 6
