"""Zones and connectors in tables of their own, beside any GIS links."""

import pytest

import aeq_cmm
from aeq_cmm.common.errors import InputError

from support import sql

NODES = "node_id,x,y\n1,0,0\n2,0.01,0\n3,0.02,0\n"
ONE_WAY = "a,b,length_km,time_min,capacity\n1,2,1.1,2,900\n2,1,1.1,2,900\n2,3,1.1,2,900\n3,2,1.1,2,900\n"
TWO_WAY = "a,b,dir,length_km,time_min,capacity\n1,2,0,1.1,2,900\n2,3,0,1.1,2,900\n"
CONNECTORS = "zone,node,direction,length_m,time_s\n1,3,both,100,30\n2,1,O,200,60\n2,2,D,200,90\n"


def imported(folder, links=TWO_WAY, connectors=CONNECTORS, zones="zone,x,y\n1,0.021,0\n2,0.005,0.001\n"):
    texts = {"links": links, "nodes": NODES, "connectors": connectors, "zones": zones}
    paths = {name: folder / f"{name}.csv" for name, text in texts.items() if text}
    for name, path in paths.items():
        path.write_text(texts[name])
    return aeq_cmm.import_network(paths.pop("links"), folder / "project", **paths)


@pytest.mark.parametrize(("links", "zones"), [(ONE_WAY, None), (TWO_WAY, "zone,x,y\n1,0.021,0\n2,0.005,0.001\n")])
def test_connectors_join_zones_that_are_numbered_apart_from_the_nodes(tmp_path, links, zones):
    project = imported(tmp_path, links, zones=zones)
    label = dict(sql(project, "SELECT node_id, source_node_id FROM nodes"))
    query = "SELECT a_node, b_node, direction, distance, free_flow_time FROM links WHERE link_type = 'connector'"
    ways = set()
    for a, b, direction, metres, minutes in sql(project, query):
        for tail, head in [(a, b), (b, a)][: 1 if direction else 2]:
            ways.add((label[tail], label[head], round(metres), round(minutes, 6)))
    assert ways == {
        ("zone 1", "3", 100, 0.5),
        ("3", "zone 1", 100, 0.5),
        ("zone 2", "1", 200, 1),
        ("2", "zone 2", 200, 1.5),
    }
    assert sql(project, "SELECT node_id FROM nodes WHERE is_centroid ORDER BY 1") == [(1,), (2,)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [("2,1,O", "2,8,O", r"not in the network in 1 row \(3\)"), ("zone,", "area,", "no column 'zone'")],
)
def test_a_faulty_connector_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, connectors=CONNECTORS.replace(old, new))
