"""The one list of the headings that packages give to their columns.

It serves the search for a header, imports, counts, turns and demand. An entry is a string of patterns, which are split
by spaces and come in order of preference. They fit a heading in lower case, with nothing between its words.
"""

import re
from collections.abc import Iterable

_UNIT = "(mi|miles|km|m|ft|mph|kmh|kph|mps|min|mins|sec|s)?"
LINK_ID = "linkid linkno (strecken?|str)nr"  # which can be the id of nothing but a link
LINK_HEADINGS = {  # by the mapping's key
    "link_id": "linkid linkno no id (strecken?|str)nr nr",
    "from_node": "a anode fromnode(id|no)? fromid from i inode fnode u vonknot(en)?(nr)?",
    "to_node": "b bnode tonode(id|no)? toid to j jnode tnode v nachknot(en)?(nr)?",
    "direction": "dir direction",
    "one_way": "oneway directed",
    "length": f"distance{_UNIT} dist{_UNIT} length{_UNIT} len",
    "time": f"(freeflow|ff|free)time{_UNIT} freeflowt? fftt? t0(prt)?(sys)? time0 time{_UNIT}",
    "speed": (
        f"(freeflow|ff|free)sp(ee)?d{_UNIT} v0(prt)? speed{_UNIT} spd post(ed)?sp(ee)?d speedlim(it)? maxspeed ffs"
    ),
    "capacity": "capacity cap(prt)? (lanecap|capperlane|caplane|capperln)(acity)? (dy|day|daily)cap(acity)?",
    "lanes": "lanes numlanes nlanes lan",
    "road_type": "fac(ility)?type roadtype linktype typeno ftype ft funcl(ass)? highway type",
    "alpha": "alpha bpralpha",
    "beta": "beta bprbeta",
    "toll": "toll",
    "preload": "preload",
    "name": "name (rte|road|street|st)name street",
}
NODE_HEADINGS = {
    "node_id": "n nodeid node nodeno no id i inode knot(en)?nr nr osmid",
    "x": "x xcoord lon(gitude)? long xkoord",
    "y": "y ycoord lat(itude)? ykoord",
    "zone_id": "(zone|taz)(id|no)?",
    "is_centroid": "(is)?centroid iszone",
}
VIA_NODE = "vianode(id|no)? via (at|through|thru)node (ue|ü|u)berknot(en)?(nr)?"
THIRD_NODE = "c cnode k knode"  # of a turn whose first two nodes are headed like a link's ends
FROM_LINK = "(from|ib|in)link(id|no)? vonstr(ecken?)?nr"
TO_LINK = "(to|ob|out)link(id|no)? nachstr(ecken?)?nr"

_KINDS = ("", "_zone", "_zone_id", "_id", "_taz", "_no")
ZONE_PAIR = {  # plain spellings, of which a table may have only one for each end
    "origin": [f"{stem}{kind}" for kind in _KINDS for stem in ("from", "o", "orig", "origin", "org")] + ["i"],
    "destination": [f"{stem}{kind}" for kind in _KINDS for stem in ("to", "d", "dest", "destination", "dst")] + ["j"],
}
_ZONE = "(zone|taz|centroid)?(id|no|nr|num|number)?"
_BEZIRK = "(bez(irk)?)?(nr)?"
ZONE_PAIR_HEADINGS = {
    "origin": f"(from|o|orig|origins?|org){_ZONE} (von|quelle?){_BEZIRK} rows?(ids?|index)? rcindex i(zone|taz)?",
    "destination": (
        f"(to|d|dest|destinations?|dst){_ZONE} (nach|ziel){_BEZIRK} col(umn)?s?(ids?|index)? rcindex[12] j(zone|taz)?"
    ),
}

_ENTRIES = (
    *LINK_HEADINGS.values(),
    *NODE_HEADINGS.values(),
    *ZONE_PAIR_HEADINGS.values(),
    *(VIA_NODE, THIRD_NODE, FROM_LINK, TO_LINK, r"mat(value|wert)\d+"),
)
_ANY = re.compile("|".join(pattern for entry in _ENTRIES for pattern in entry.split()))


def is_usual(key: str) -> bool:
    """Say whether the list has a heading, which is in lower case with nothing between its words."""
    return bool(_ANY.fullmatch(key))


def fitting(names: Iterable[str], patterns: str) -> list[str]:
    """Return the headings that fit an entry of the list, with the preferred one first."""
    keys = {name: re.sub(r"[\W_]", "", name.lower()) for name in names}
    found = (name for pattern in patterns.split() for name, key in keys.items() if re.fullmatch(pattern, key))
    return list(dict.fromkeys(found))
