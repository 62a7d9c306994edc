"""Classes, modes, tolls and closed directions, from the files to the flows."""

import pandas as pd
import pytest
import yaml

import aeq_cmm

from support import cli, saved, sql

# From zone 1 to zone 2, link 2 takes a minute, and the detour by links 4 and 5 takes an hour.
LINKS = pd.DataFrame({"ID": [1, 2, 3, 4, 5], "A": [1, 11, 12, 11, 13], "B": [11, 12, 2, 13, 12]})
LINKS = LINKS.assign(DIR=0, TIME=[1, 1, 1, 30, 30], CAPACITY=9000)
NODES = "N,X,Y\n1,0,0\n11,0.01,0\n12,0.02,0\n2,0.03,0\n13,0.015,0.01\n"
TRIPS = "origin,destination,car,truck\n1,2,100,10\n2,1,40,4\n"


@pytest.fixture
def imported(tmp_path):
    def project(links=LINKS, trips=TRIPS, mapping=""):
        links.to_csv(tmp_path / "links.csv", index=False)
        for name, text in {"nodes.csv": NODES, "od.csv": trips, "map.yml": f"time_unit: minutes\n{mapping}"}.items():
            (tmp_path / name).write_text(text)
        files = {"nodes": tmp_path / "nodes.csv", "demand": tmp_path / "od.csv", "mapping": tmp_path / "map.yml"}
        return aeq_cmm.import_network(tmp_path / "links.csv", tmp_path / "made", **files)

    return project


def on_detour(folder):
    """Return the vehicles that take the detour, by class and direction."""
    cli("run", folder)
    flows = saved(folder, "base").fillna(0)
    return [round(flows[column][4]) for column in ("car_ab", "car_ba", "truck_ab", "truck_ba")]


def classes(folder):
    blocks = yaml.safe_load((folder / "aeq_cmm.yml").read_text(encoding="utf-8"))["traffic_classes"]
    return {name: (block["network_mode"], block["pce"]) for entry in blocks for name, block in entry.items()}


def only_on_link_2(value, others):
    return [others, value, others, others, others]


@pytest.mark.parametrize(
    ("columns", "mapping", "expected"),
    [
        ({"NO_TRUCKS": only_on_link_2("Y", "N")}, "", [0, 0, 10, 4]),
        ({"HGV_ALLOWED": only_on_link_2(0, 1)}, "", [0, 0, 10, 4]),
        ({"AB_TRK_PHB": 0, "BA_TRK_PHB": only_on_link_2(1, 0)}, "", [0, 0, 0, 4]),
        ({"USES": only_on_link_2("car", "car,truck")}, "links: {modes: USES}", [0, 0, 10, 4]),
        ({"M": only_on_link_2("kw", "kpw")}, "links: {modes: M}\nmodes: {car: p, truck: k}", [100, 40, 0, 0]),
        ({"TRUCK_TOLL": only_on_link_2(90, 0)}, "", [0, 0, 10, 4]),
        ({"CLOSED": only_on_link_2(1, 0)}, "", [100, 40, 10, 4]),
        ({"AB_CAPACITY": 9000, "BA_CAPACITY": only_on_link_2(0, 9000)}, "", [0, 40, 0, 4]),
    ],
)
def test_each_class_keeps_to_its_own_links(imported, columns, mapping, expected):
    links = LINKS.drop(columns="CAPACITY") if "AB_CAPACITY" in columns else LINKS
    assert on_detour(imported(links.assign(**columns), mapping=mapping)) == expected


def test_a_zero_may_be_a_missing_value(imported):
    links = LINKS.drop(columns="CAPACITY").assign(AB_CAPACITY=9000, BA_CAPACITY=only_on_link_2(0, 9000))
    assert sql(imported(links, mapping="zero_closes: false"), "SELECT DISTINCT direction, capacity_ba FROM links") == [
        (0, 9000)
    ]


def test_a_ban_on_most_links_is_asked_about(imported):
    links = LINKS.assign(TRK_PHB=only_on_link_2("N", "Y"))
    with pytest.raises(aeq_cmm.InputError, match=r"bans trucks from most links \(4 of 5\)"):
        imported(links)
    assert on_detour(imported(links, mapping="links: {truck_allowed: TRK_PHB}")) == [0, 0, 10, 4]


def test_totals_and_other_travellers_are_no_classes(imported):
    folder = imported(trips="origin,destination,car_work,van,hgv,bike,total\n1,2,10,4,2,1,17\n")
    assert classes(folder) == {"car_work": ("c", 1), "van": ("c", 1), "hgv": ("T", 2)}


def test_periods_are_never_added_up(imported):
    trips = "origin,destination,car_am,car_pm,truck_am\n1,2,10,4,2\n"
    with pytest.raises(aeq_cmm.InputError, match="do not show that they are classes"):
        imported(trips=trips)
    folder = imported(trips=trips, mapping="matrix_core: {car: car_pm, truck: truck_am}")
    assert classes(folder) == {"car": ("c", 1), "truck": ("T", 2)}


def test_the_mapping_that_an_import_writes_gives_the_same_project(imported, tmp_path):
    folder = imported(LINKS.assign(NO_TRUCKS=only_on_link_2("Y", "N"), TRUCK_TOLL=2))
    files = {"nodes": tmp_path / "nodes.csv", "demand": tmp_path / "od.csv", "mapping": folder / "mapping.yml"}
    again = aeq_cmm.import_network(tmp_path / "links.csv", tmp_path / "again", **files)
    query = "SELECT link_id, direction, modes, toll, truck_toll FROM links"
    assert sql(again, query) == sql(folder, query)
    assert classes(again) == classes(folder)


def test_a_study_may_toll_a_road_or_ban_trucks_though_the_files_had_neither(imported):
    folder = imported()
    settings = folder / "aeq_cmm.yml"
    settings.write_text(settings.read_text(encoding="utf-8").replace("# fixed_cost", "fixed_cost"), encoding="utf-8")
    schemes = {"toll": [{"links": [2], "set": {"toll": 2}}], "no_trucks": [{"close": [2], "modes": "trucks"}]}
    (folder / "study.yml").write_text(yaml.safe_dump({"schemes": schemes, "algorithm": "cmm-sue", "cross_check": []}))
    hours = aeq_cmm.run_study(folder).schemes.set_index("scheme").period_without_choice
    assert hours.to_dict() == pytest.approx({"toll": 0, "no_trucks": -14 * 59 / 60}, abs=0.01)  # A toll is a transfer.


def test_a_truck_is_known_within_a_word(imported):
    folder = imported(trips="origin,destination,car_van,heavytruck,medtrk,nontruck\n1,2,10,4,2,1\n")
    assert classes(folder) == {"car_van": ("c", 1), "heavytruck": ("T", 2), "medtrk": ("T", 2), "nontruck": ("c", 1)}
