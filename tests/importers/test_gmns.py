"""Importing GMNS folders, with their units, zones and movements."""

import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

import aeq_cmm

from support import ask, cli, editing, saved, sql, write_study

# Zones 1 and 2 at the ends of a street on the equator, where 0.01 degrees are 1,113 m. Node 13 is on a detour.
NODES = "node_id,x_coord,y_coord,zone_id\n1,0,0,1\n11,0.01,0,\n12,0.02,0,\n2,0.03,0,2\n13,0.015,0.01,\n"
LINKS = """\
link_id,from_node_id,to_node_id,directed,length,free_speed,capacity,lanes,facility_type,allowed_uses
5,1,11,false,1.1,60,900,2,connector,
6,11,12,true,1.2,30,800,2,street,
7,2,12,false,1.1,60,900,1,connector,
8,11,13,false,1.3,60,700,1,street,
9,13,12,false,1.3,60,600,1,street,
"""
FILES = {
    "node": NODES,
    "link": LINKS,
    "config": "dataset_name,long_length,speed\ntown,km,kph\n",
    "demand": "o_zone_id,d_zone_id,volume\n1,2,100\n2,1,40\n",
}
MOVEMENTS = "node_id,ib_link_id,ob_link_id,penalty,allowed_uses\n"


@pytest.fixture
def imported(tmp_path):
    def project(*options, status=0, **files):
        (source := tmp_path / "gmns").mkdir()
        for name, text in (FILES | files).items():
            if text is not None:
                (source / f"{name}.csv").write_text(text, encoding="utf-8")
        return tmp_path / "made", cli("import-gmns", source, tmp_path / "made", *options, status=status)

    return project


def column(folder, name):
    return [row[0] for row in sql(folder, f"SELECT {name} FROM links ORDER BY ogc_fid")]


def flows(folder):
    aeq_cmm.run(folder)
    return saved(folder).fillna(0)


def test_a_plain_folder_runs(imported):
    folder, _ = imported()
    assert column(folder, "link_id") == [5, 6, 7, 8, 9]
    assert_allclose(column(folder, "free_flow_time"), [1.1, 2.4, 1.1, 1.3, 1.3])
    assert column(folder, "capacity_ab") == [1800, 1600, 900, 700, 600]
    assert column(folder, "capacity_ba") == [1800, None, 900, 700, 600]
    table = flows(folder)
    assert_allclose([table.car_ab[5], table.car_ba[7], table.car_ab[6] + table.car_ab[8]], 100)
    assert_allclose(table.car_ba[[5, 8, 9]], 40)
    with editing(folder) as (_, car):
        assert car["blocked_centroid_flows"]
    assert ("street",) in sql(folder, "SELECT link_type FROM link_types")


@pytest.mark.parametrize(
    ("config", "options", "metres", "kmh", "said"),
    [
        ("long_length,speed\nmile,mph\n", [], 1200, 48.28032, "disagree with the geometry"),
        ("long_length,speed\nkm,km/h\n", ["--length-unit", "feet"], 0.36576, 30, "disagree with the geometry"),
        (None, [], 1200, 30, "By the geometry"),
    ],
)
def test_units(imported, config, options, metres, kmh, said):
    folder, output = imported(*options, config=config)
    assert said in output
    assert_allclose([column(folder, "distance")[1], column(folder, "free_flow_time")[1]], [metres, metres / kmh * 0.06])


def test_projected_geometry_runs_from_node_to_node(imported):
    a, bend, b = (
        Transformer.from_crs(4326, 32631, always_xy=True).transform(*p) for p in [(3, 0), (3, 0.01), (3.01, 0.01)]
    )
    folder, _ = imported(
        config="dataset_name,crs\ntown,32631\n",
        node=f"node_id,x_coord,y_coord,zone_id\n1,{a[0]},{a[1]},1\n2,{b[0]},{b[1]},2\n",
        link="link_id,from_node_id,to_node_id,geometry_id,dir_flag\nup,1,2,g,1\n4,2,1,g,-1\n",
        geometry=f'geometry_id,geometry\ng,"{shapely.LineString([a, bend, b]).wkt}"\n',
    )
    up, down = shapely.from_wkb(column(folder, "AsBinary(geometry)"))
    assert_allclose(up.coords, [(3, 0), (3, 0.01), (3.01, 0.01)], atol=1e-8)
    assert down == up.reverse()
    assert_allclose(column(folder, "distance"), 1105.7 + 1113.2, rtol=1e-4)
    assert sql(folder, "SELECT link_id, gmns_link_id FROM links ORDER BY 1") == [(4, "4"), (5, "up")]


def test_stated_times_parameters_tolls_and_gaps(imported):
    link = """\
link_id,from_node_id,to_node_id,dir_flag,length,capacity,VDF_fftt1,VDF_alpha1,toll,name,distance,,
1,1,11,0,1.1,500,3,0.5,,O'Neil's; --,far,,
2,11,2,0,2.2,,,,50,,,,
"""
    folder, output = imported(link=link, config="long_length,currency\nkm,US cents\n")
    assert_allclose(column(folder, "free_flow_time"), [3, 2.2 / 50 * 60])
    fields = sql(folder, "SELECT direction, capacity_ab, alpha, toll, name, distance_gmns FROM links")
    assert fields == [(0, 500, 0.5, 0, "O'Neil's; --", "far"), (0, 500, 0.15, 50, None, None)]
    assert "50 km/h" in output
    assert_allclose(flows(folder).car_ba, 40)
    with editing(folder) as (config, car):
        assert (car["fixed_cost"], car["vot"], config["assignment"]["alpha"]) == ("toll", 25, "alpha")


@pytest.mark.parametrize("cells", ['street,"WALK, BIKE"', "footway,", "street,slow", "street,hov2"])
def test_cars_keep_to_their_links(imported, cells):
    folder, _ = imported(link=LINKS.replace("2,street,", f"2,{cells}"), use_group="use_group,uses\nslow,walk\n")
    table = flows(folder)
    assert_allclose(table.car_ab[[6, 8]], [0, 100])


@pytest.mark.parametrize(
    ("columns", "cells", "origin", "destination"),
    [
        ("zone_id", ["1", "1", "2", "2", "1"], 1, 2),
        ("zone_id", ["12", "", "", "11", ""], 12, 11),
        ("zone_id", ["west", "", "", "0", ""], "west", 0),
        ("zone_id,node_type", ["7,centroid", "7,", "8,", "8,Centroid", "8,"], 7, 8),
        ("is_centroid", ["1", "0", "0", "1", "0"], 1, 2),
        ("name", [""] * 5, 1, 2),
    ],
)
def test_trips_start_and_end_at_their_zones(imported, columns, cells, origin, destination):
    lines = [f"{line.rsplit(',', 1)[0]},{cell}" for line, cell in zip(NODES.split(), [columns, *cells], strict=True)]
    folder, _ = imported(node="\n".join(lines), demand=f"o_zone_id,d_zone_id,volume\n{origin},{destination},9\n")
    table = flows(folder)
    assert_allclose([table.car_ab[5], table.car_ba[7], table.car_ba[5]], [9, 9, 0])


def test_a_zone_of_several_nodes_is_no_short_cut(imported):
    node = "node_id,x_coord,y_coord,zone_id\na,0,0,1\nb,0.01,0,3\nc,0.02,0,3\nd,0.03,0,2\n"
    link = "link_id,from_node_id,to_node_id,directed\n1,a,b,0\n2,b,c,0\n3,c,d,0\n"
    folder, _ = imported(node=node, link=link, demand="o_zone_id,d_zone_id,volume\n1,2,10\n3,2,5\n")
    assert_allclose(flows(folder).car_ab[[1, 2, 3]], [10, 10, 15], atol=0.01)


def test_routes_pass_a_zone_that_they_cannot_avoid(imported):
    folder, output = imported(node=NODES.replace("11,0.01,0,", "11,0.01,0,11"))
    assert "Routes may pass" in output
    assert_allclose(flows(folder).car_ba[7], 100)


def test_movements_become_turns(imported):
    movement = MOVEMENTS + "11,5,8,30,\n11,5,8,45,\n11,5,5,,\n12,7,9,,walk\n12,7,9,6,auto\n"
    folder, _ = imported(movement=movement, link=LINKS.replace("600,1,street,", "600,1,street,auto;walk"))
    turns = pd.read_csv(folder / "turns.csv").astype(object).fillna({"penalty": "ban", "modes": ""})
    expected = [[5, -5, 0, ""], [5, 6, "ban", ""], [5, 8, 0.5, ""], [7, -9, 0.1, "Tc"]]
    assert turns.to_numpy().tolist() == expected
    assert_allclose(flows(folder).car_ab[[6, 8]], [0, 100])


def test_no_demand(imported):
    folder, output = imported(demand=None)
    assert "There is no demand" in output
    assert sql(folder, "SELECT node_id FROM nodes WHERE is_centroid ORDER BY 1") == [(1,), (2,)]


def test_trips_with_no_route_are_reported(imported):
    assert "140 trips have no route" in imported(link=LINKS.replace("false", "true"))[1]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"link": None}, "no link.csv"),
        ({"link": LINKS.replace("9,13,", "9,14,")}, "not in the node table in 1 row (6)"),
        ({"link": LINKS.replace("1.2,30", "-1.2,30")}, "negative in 1 row (3)"),
        ({"link": LINKS.replace("true", "maybe")}, "neither true nor false"),
        ({"node": NODES + "13,0,1,\n"}, "repeated in 2 rows (6, 7)"),
        ({"demand": FILES["demand"] + "1,13,7\n"}, "7 trips start or end in 1 zone"),
        ({"movement": MOVEMENTS + "11,6,5,,\n"}, "do not enter and leave the node in 1 row (2)"),
        ({"config": "long_length,crs\nkm,nowhere\n"}, "'nowhere' is not known"),
        ({"config": "long_length,crs\nrod,4326\n"}, "'rod' is not a unit"),
        ({"config": None, "node": NODES.replace("0.03", "3000")}, "Give --length-unit"),
    ],
)
def test_a_refusal_leaves_nothing(imported, tmp_path, files, message):
    assert message in imported(status=2, **files)[1]
    assert [path.name for path in tmp_path.iterdir()] == ["gmns"]


def with_columns(headings, *cells, link=LINKS):
    """More columns. The last of the cells is repeated for the rest of the rows."""
    lines = link.splitlines()
    cells = [headings, *cells, *cells[-1:] * (len(lines) - 1 - len(cells))]
    return "".join(f"{line},{more}\n" for line, more in zip(lines, cells, strict=True))


def test_capacities_that_grow_with_the_lanes_are_totals_unless_the_mapping_says_not(imported, tmp_path):
    link = LINKS.replace("900,2", "1800,2").replace("800,2,s", "1400,2,s").replace("600,1", "700,1")
    folder, output = imported(link=link)
    assert column(folder, "capacity_ab") == [1800, 1400, 900, 700, 700]
    assert "total of the whole link" in output
    mapping = (folder / "mapping.yml").read_text(encoding="utf-8")
    (tmp_path / "mine.yml").write_text(mapping.replace("capacity_is_for: link", "capacity_is_for: lane"))
    cli("import-gmns", tmp_path / "gmns", tmp_path / "again", "--mapping", tmp_path / "mine.yml")
    assert column(tmp_path / "again", "capacity_ab") == [3600, 2800, 900, 700, 700]


def test_roads_that_are_listed_both_ways_are_not_doubled(imported):
    rows = [line.split(",") for line in LINKS.replace("true", "false").splitlines()[1:]]
    reverse = "".join(",".join([f"1{row[0]}", row[2], row[1], *row[3:]]) + "\n" for row in rows)
    folder, output = imported(link=LINKS.replace("true", "false") + reverse)
    assert column(folder, "direction") == [1] * 10
    assert "10 of the 10 that 'directed' calls two-way have a row for the reverse" in output


def test_dtalites_tolls_preloads_bans_and_reversed_links(imported):
    link = LINKS.replace("directed", "dir_flag").replace("false", "0").replace("6,11,12,true", "6,12,11,-1")
    link = with_columns("toll_auto,VDF_preload,restricted_turn_nodes", ",,13", "5,900,", ",,", link=link)
    folder, _ = imported(link=link)
    table = flows(folder)
    assert_allclose([table.car_ba[6], table.PCE_BA[6], table.car_ab[8]], [100, 1000, 0])
    assert aeq_cmm.load_result(folder, "base").figures["toll_revenue"] == pytest.approx(500)


def test_taplites_units_conical_curve_and_list_of_bans(imported):
    link = LINKS.replace("directed", "dir_flag").replace("false", "0").replace("true", "1")
    link = with_columns("vdf_length_mi,vdf_free_speed_mph,vdf_type,vdf_alpha,vdf_beta", "2,40,1,4,1.1666667", link=link)
    folder, output = imported(link=link, config=None, movement=MOVEMENTS + "11,5,6,999,\n")
    assert_allclose([column(folder, "distance"), column(folder, "free_flow_time")], [[3218.688] * 5, [3] * 5])
    table = flows(folder)
    spare = 4 * (1 - 100 / 700)
    assert_allclose(table.Congested_Time_AB[8], 3 * (2 + (spare**2 + (7 / 6) ** 2) ** 0.5 - spare - 7 / 6), rtol=1e-6)
    assert (table.car_ab[6], "list of bans" in output) == (0, True)


def test_zones_that_come_first_are_not_passed_whatever_their_links_are_called(imported):
    link = LINKS.replace("connector", "street").replace(",13,", ",3,")
    node = NODES.replace("13,0.015,0.01,", "3,0.015,0.01,3")
    folder, _ = imported(node=node, link=link, demand="o,d,trips\n1,2,100\n")
    assert_allclose(flows(folder).car_ab[[6, 8]], [100, 0])


@pytest.mark.parametrize("word", ["NaN", "NULL", "NA"])
def test_a_word_for_missing_is_no_mode_or_zone(imported, word):
    link = LINKS.replace("street,", f"street,{word}").replace("true", word)
    folder, _ = imported(link=link, node=NODES.replace(",\n", f",{word}\n"))
    assert column(folder, "modes") == ["cT"] * 5
    assert sql(folder, "SELECT node_id FROM nodes WHERE is_centroid ORDER BY 1") == [(1,), (2,)]


def test_zone_ids_with_a_decimal_comma(imported):
    node = "node_id;x_coord;y_coord;zone_id\n1;0;0;2,0\n11;0,01;0;\n12;0,02;0;\n2;0,03;0;1,0\n13;0,015;0,01;\n"
    assert_allclose(flows(imported(node=node)[0]).car_ab[5], 40)


def test_faults_where_no_car_drives_do_not_stop_the_import(imported):
    link = LINKS + "20,11,99,true,1,5,0,0,path,walk\n21,12,13,true,-1,slow,0,0,path,bike\n"
    folder, output = imported(link=link, movement=MOVEMENTS + "11,5,6,,\n11,5,20,,\n11,5,21,,\n")
    assert column(folder, "link_id") == [5, 6, 7, 8, 9, 21]
    assert "not in the node table in 1 row (7). No car may drive there" in output
    assert "in 2 rows (3, 4). No car could make them" in output


def test_what_is_not_used_is_named_and_the_project_keeps_the_account(imported):
    link = with_columns("toll,toll_van,truck_ban,unused_speed,colour", "0,2,Y,0,red")
    folder, output = imported(link=link, link_tod="link_id,toll\n5,4\n", segment="link_id,lanes\n")
    notes = (folder / "import_notes.txt").read_text(encoding="utf-8")
    columns = "'toll_van' (which may be a toll), 'truck_ban' (which may be a ban)."
    assert f"Warning: The link file link.csv has columns that move no traffic here: {columns}" in notes
    assert "Warning: These files are not read, so nothing in them counts: 'link_tod.csv' (" in notes
    assert columns in output
    assert sql(folder, "SELECT DISTINCT toll, toll_van, colour FROM links") == [(0, 2, "red")]


@pytest.fixture
def renumbered(imported):
    """Nodes 1 and 2 swap their numbers, as they are the zones 2 and 1. Links, one node and one zone have names."""
    node = NODES.replace("0,0,1", "0,0,2").replace("3,0,2", "3,0,1").replace("13,", "hill,") + "x,0.03,0.01,east\n"
    link = LINKS.replace(",13,", ",hill,").replace("\n6,", "\nmain st,") + "10,x,12,false,1.5,60,900,1,connector,\n"
    return imported(node=node, link=link, demand="o,d,trips\n2,1,100\n")[0]


def test_the_files_own_ids_serve_in_demand_turns_counts_select_links_and_studies(renumbered):
    (renumbered / "trips.csv").write_text("origin,destination,trips\n2,east,30\n")
    (renumbered / "bans.csv").write_text("from_node,via_node,to_node\n11,hill,12\n")
    with editing(renumbered) as (config, car):
        del car["matrix_name"]
        car["matrix_path"] = "trips.csv"
        config |= {"turns": {"file": "bans.csv"}, "select_links": {"selection": {"main": [["main st", 1]]}}}
    ask(renumbered, save_routes=True)
    assert_allclose(flows(renumbered).car_ba[10], 30)
    result = aeq_cmm.load_result(renumbered, "base")
    assert [table.flow.max() for table in result.select_links().values()] == pytest.approx([30])
    assert "30 vehicles of 1 OD pair" in cli("report", renumbered, "base", "--select-link", "main st AB")
    counts = pd.DataFrame({"link_id": ["main st"], "count": [30]})
    assert aeq_cmm.validate(renumbered, "base", counts).totals["modelled"] == pytest.approx(30)
    changes = "[{turn: [11, hill, 12], penalty: 0}, {close: [main st]}, {multiply_trips: 2, zones: east}]"
    write_study(renumbered, f"schemes: {{it: {changes}}}")
    aeq_cmm.run_study(renumbered)
    assert_allclose(saved(renumbered, "study_it").car_ab[[8, 9]], 60)


@pytest.mark.parametrize("ids", [None, "imported", "project"])
def test_an_id_with_two_meanings_is_refused_until_the_file_says_which(renumbered, ids):
    (renumbered / "bans.csv").write_text("from_node,via_node,to_node\n1,11,12\n")
    with editing(renumbered) as (config, _):
        config |= {"turns": {"file": "bans.csv"}, "ids": ids}
    if ids != "imported":
        message = "1 turn that the network lacks" if ids else "The node id 1 could mean two"
        assert message in cli("run", renumbered, status=2)
    else:
        assert_allclose(flows(renumbered).car_ab[8], 100)


def test_movement_capacities_are_imported_and_signal_plans_are_named(imported):
    movement = "node_id,ib_link_id,ob_link_id,capacity\n11,5,6,20\n11,5,6,30\n11,5,8,\n"
    folder, said = imported(movement=movement, signal_timing_plan="timing_plan_id,cycle_length\n1,90\n")
    assert "gives a saturation flow to 1 turn" in said
    assert "Signal plans are not used" in said
    aeq_cmm.run(folder)
    [turn] = aeq_cmm.load_result(folder, "base").turn_flows().dropna().itertuples()
    assert (turn.from_link, turn.to_link, turn.capacity) == (5, 6, 50)
    assert 0 < turn.flow < 50


def test_each_link_keeps_its_own_delay_function(imported):
    link = with_columns("vdf_type,vdf_alpha,vdf_beta", "0,4,1.1666667").replace("800,2,street,,0", "800,2,street,,1")
    folder, _ = imported(link=link)
    assert column(folder, "vdf") == ["BPR", "CONICAL", "BPR", "BPR", "BPR"]
    aeq_cmm.run(folder)
    street = aeq_cmm.load_result(folder, "base").links.set_index("link_id").loc[6]
    reserve, beta = 4 * (1 - street.voc), 1.1666667
    assert street.time == pytest.approx(street.free_flow_time * (2 + (reserve**2 + beta**2) ** 0.5 - reserve - beta))
