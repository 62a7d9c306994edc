"""The one import: telling formats, finding files, and refusing what it cannot use."""

import gzip
import warnings

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import aeq_cmm
from aeq_cmm.common.spatialite import shield_gdal
from aeq_cmm.tables.gis_files import read_layer

from support import cli, sql

TRIPS = "origin,destination,trips\n1,2,100\n"
TABLES = {
    "roads.csv": "A,B,TIME,CAPACITY\n1,3,1,900\n3,2,1,900\n",
    "nodes.csv": "N,X,Y\n1,0,0\n3,0.01,0\n2,0.02,0\n",
    "trips.csv": TRIPS,
    "counts.csv": "from,to,volume\n1,3,80\n",
    "skim.csv": "from,to,time\n1,2,2\n",
}
GMNS = {
    "link.csv": "link_id,from_node_id,to_node_id,directed,free_speed,lanes,capacity\n"
    "1,1,3,1,50,2,450\n2,3,2,1,50,2,450\n",
    "node.csv": "node_id,x_coord,y_coord,zone_id\n1,0,0,1\n3,0.01,0,\n2,0.02,0,2\n",
    "demand.csv": TRIPS,
}
TNTP = {
    "town_net.txt": "<NUMBER OF ZONES> 2\n<NUMBER OF LINKS> 2\n1 3 900 1 1 0.15 4 ;\n3 2 900 1 1 0.15 4 ;\n",
    "town_trips.txt": "<NUMBER OF ZONES> 2\nOrigin 1\n2 : 100;\n",
    "other_trips.txt": "<NUMBER OF ZONES> 2\nOrigin 1\n2 : 7;\n",
}


@pytest.fixture
def source(tmp_path):
    (tmp_path / "in").mkdir()

    def write(files, encoding="utf-8"):
        for name, text in files.items():
            (tmp_path / "in" / name).write_text(text, encoding, newline="\r\n")
        return tmp_path / "in"

    return write


def roads(**columns):
    shield_gdal()
    lines = shapely.linestrings([[(0, 0), (0.01, 0)], [(0.01, 0), (0.02, 0)]])
    return gpd.GeoDataFrame({"A": [1, 3], "B": [3, 2], "TIME": 1, "CAPACITY": 900} | columns, geometry=lines, crs=4326)


@pytest.mark.parametrize(
    ("files", "name", "encoding"),
    [(TABLES, "", "utf-16"), (GMNS, "", "utf-8-sig"), (GMNS, "link.csv", "utf-8"), (TNTP, "town_net.txt", "utf-16")],
)
def test_the_format_and_the_files_are_found(source, tmp_path, files, name, encoding):
    output = cli("import", source(files, encoding) / name, tmp_path / "made")
    assert "2 links, 2 zones and 100 trips" in output
    assert sql(tmp_path / "made", "SELECT DISTINCT capacity_ab FROM links") == [(900,)]
    assert files is GMNS or "trips.csv is taken for the demand" in output or "town_trips.txt is taken" in output


def test_a_file_of_links_brings_no_others(source, tmp_path):
    folder = source(TABLES)
    assert "There is no demand" in cli("import", folder / "roads.csv", tmp_path / "made")


@pytest.mark.parametrize(
    ("files", "options", "words"),
    [
        (TABLES | {"2040.csv": TABLES["roads.csv"]}, [], "could be the network: 2040.csv, roads.csv"),
        (TABLES | {"od_pm.csv": TRIPS}, [], "could be the demand: od_pm.csv, trips.csv"),
        ({"trips.csv": TRIPS}, [], "No network was found"),
        ({"town_net.txt": TNTP["town_net.txt"]}, [], "has no trip file beside it"),
        (TABLES, ["--toll-weight", 0], "--toll-weight cannot be used with GIS files"),
        (TABLES, ["--modes", "modes.txt"], "--modes cannot be used"),
        (GMNS, ["--zones", "zones.csv"], "--zones cannot be used with GMNS files"),
        (TNTP, ["--mapping", "mapping.yml"], "--mapping cannot be used with TNTP files"),
        (TNTP, ["--demand", "a", "--demand", "b"], "takes one trip file"),
    ],
)
def test_what_is_doubtful_or_of_no_use_is_refused(source, tmp_path, files, options, words):
    assert words in cli("import", source(files), tmp_path / "made", *options, status=2)
    assert not (tmp_path / "made").exists()


def test_trips_are_not_taken_for_a_network(source, tmp_path):
    assert "holds trips" in cli("import", source(TABLES) / "trips.csv", tmp_path / "made", status=2)
    assert "does not exist" in cli("import", tmp_path / "nowhere", tmp_path / "made", status=2)


@pytest.mark.parametrize(
    ("name", "start", "words"),
    [
        ("town.VER", b"\x01\0", "Visum version file.*.net file"),
        ("emmebank", b"\x01\0", "EMME database.*batch files"),
        ("town.nwp", b"PK\x03\x04", "unpack it"),
        ("town.net", b"NET PGM=NETWORK\0\0\x01", "Cube or TransCAD.*shapefiles"),
        ("town.dbd", b"", "TransCAD"),
        ("town.dat", b"Town\n &PARAM\n &END\n", "SATURN"),
        ("town.ang", b"", "Aimsun"),
        ("town.inpx", b"<network>", "Vissim"),
        ("town.net.xml", b'<?xml version="1.0"?>\n<net version="1.9">', "SUMO"),
        ("town.xml.gz", gzip.compress(b"<network>", mtime=0), "MATSim"),
        ("town.osm.pbf", b"\0\0", "OpenStreetMap.*save_graph_geopackage"),
        ("town.graphml", b"<graphml xmlns=''>", "GraphML"),
        ("project_database.sqlite", b"SQLite format 3\0", "aeq-cmm install"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_format_is_named_with_what_to_export(source, tmp_path, name, start, words):
    folder = source({})
    (folder / name).write_bytes(start)
    for path in (folder, folder / name):
        with pytest.raises(aeq_cmm.InputError, match=words):
            aeq_cmm.import_network(path, tmp_path / "made")


def test_the_help_lists_one_import():
    assert [line.split()[0] for line in cli("--help").splitlines() if line.startswith("  import")] == ["import"]


@pytest.mark.parametrize("has_shapes", [True, False])
def test_links_may_be_in_parquet(source, tmp_path, has_shapes):
    folder = source({name: TABLES[name] for name in ("nodes.csv", "trips.csv")})
    links = roads().to_crs(32631)
    (links if has_shapes else pd.DataFrame(links.drop(columns="geometry"))).to_parquet(folder / "roads.parquet")
    if has_shapes:
        (folder / "nodes.csv").unlink()
    project = aeq_cmm.import_network(folder, tmp_path / "made")
    assert sql(project, "SELECT a_node, b_node, round(distance) FROM links") == [(1, 3, 1113), (3, 2, 1113)]


def test_transcads_speeds_and_daily_capacities_are_known(source, tmp_path):
    folder = source({"trips.csv": TRIPS})
    sides = {"Dir": 0, "AB_FFS": 50, "BA_FFS": 40, "AB_DYCAP": 9000, "BA_DYCAP": 8000}
    roads(**sides).drop(columns=["TIME", "CAPACITY"]).to_file(folder / "roads.shp")
    project = aeq_cmm.import_network(folder, tmp_path / "made")
    assert sql(project, "SELECT DISTINCT speed_ab, speed_ba, capacity_ab, capacity_ba FROM links") == [
        (50, 40, 9e3, 8e3)
    ]


def test_osm2gmns_gives_the_capacity_of_a_whole_link(source, tmp_path):
    links = "link_id,osm_way_id,from_node_id,to_node_id,directed,facility_type,free_speed,lanes,capacity\n"
    for number, (first, second) in enumerate([(9200, 3600), (2300, 1800)]):  # as it writes them, and by lane
        rows = f"1,7,1,3,1,motorway,120,4,{first}\n2,8,3,2,1,primary,80,2,{second}\n"
        project = aeq_cmm.import_network(source(GMNS | {"link.csv": links + rows}), tmp_path / str(number))
        assert sql(project, "SELECT capacity_ab FROM links") == [(9200,), (3600,)]


def test_visums_links_without_connectors_are_warned_of(source, tmp_path):
    folder = source(TABLES | {"roads.csv": "FROMNODENO;TONODENO;CAPPRT;V0PRT\n1;3;900;50km/h\n3;2;900;50km/h\n"})
    files = ["--nodes", folder / "nodes.csv", "--demand", folder / "trips.csv"]
    assert "--connectors" in cli("import-gis", folder / "roads.csv", tmp_path / "made", *files)


@pytest.mark.parametrize(("name", "encoding"), [("Łódź Główna", "utf-8"), ("Rue de l'Église", "cp1252")])
def test_a_shapefiles_text_is_judged_by_its_values(tmp_path, name, encoding):
    roads(NAME=name).to_file(tmp_path / "roads.shp", encoding=encoding)
    (tmp_path / "roads.cpg").unlink()
    assert read_layer(tmp_path / "roads.shp", None).NAME[0] == name


@pytest.mark.parametrize(
    ("part", "data", "words"),
    [("shx", None, "roads.shx is not beside it"), ("shp", b"\0" * 30, "damaged"), ("cpg", b"UTF-8", "encoding")],
)
def test_a_broken_shapefile_is_refused_in_our_words(tmp_path, part, data, words):
    roads(NAME="Église").to_file(tmp_path / "roads.shp", encoding="cp1252")
    (tmp_path / f"roads.{part}").unlink()
    if data:
        (tmp_path / f"roads.{part}").write_bytes(data)
    with pytest.raises(aeq_cmm.InputError, match=words):
        read_layer(tmp_path / "roads.shp", None)


def test_a_librarys_warning_becomes_ours(tmp_path, caplog):
    point = '{"type": "Feature", "properties": {"A": 1}, "geometry": {"type": "LineString", "coordinates": [[0, 0]]}}'
    (tmp_path / "roads.geojson").write_text(f'{{"type": "FeatureCollection", "features": [{point}]}}')
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert read_layer(tmp_path / "roads.geojson", None).geometry[0] is None
    assert "roads.geojson has damaged values or shapes" in caplog.text
