"""Adding a zone to the network, with its access."""

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount
from aeq_cmm.config.change_keys import AddLinks, Site, Stated
from aeq_cmm.project.network import geodesic_metres
from aeq_cmm.study.changes.joints import SAME_PLACE, admitting, metres_to, nearest_point
from aeq_cmm.study.changes.link_files import NewLink, read_new_links
from aeq_cmm.study.changes.network import EditedNetwork, Junction, fields_of, side_values
from aeq_cmm.study.changes.new_links import add_new_links
from aeq_cmm.study.changes.site_ids import junction_id, refuse_taken
from aeq_cmm.tables.numbers import read_numbers

_FAR_METRES = 5000.0  # A site is refused if no road is this near,
_FAR_LINKS = 5  # nor within so many median links.
_LONG_ACCESS = 1000.0  # metres. A longer one is doubted, if
_DETOUR = 3  # it is so many times as long as the way to the nearest road.
_CONNECTOR = "centroid_connector"


def add_site(network: EditedNetwork, site: Site, stated: Stated) -> str:
    """Add the zone's node and its access, and say what was done. Its trips come later."""
    access, point = site.access, shapely.Point(site.at)
    refuse_taken(network, site.zone, "zone")
    roads = network.links[admitting(network.links, network.model.modes)]
    _refuse_far_off(roads, point)
    network.add_node(site.zone, point)
    network.sites[site.zone] = stated

    change = AddLinks.model_construct(
        add_links=access.file, layer=access.layer, like=access.like, set=access.set, within=access.within
    )
    if access.file:
        new_links, joint, remark = _drawn_access(network, change, site.zone)
    else:
        node, remark = (access.node, "") if access.node is not None else _cut(network, site, stated, roads)
        _check_node(network, node, site.zone, stated, roads)
        new_links, joint = [NewLink({}, nodes=(site.zone, node))], network.nodes[node]

    defaults = {"direction": "0", "name": f"Access to zone {site.zone}"}
    if access.like is None:
        change = change.model_copy(update={"like": _model_road(network, roads, joint, access.link)})
        charges = set(network.model.charge_fields).intersection(fields_of(network.links))
        defaults |= {"modes": " ".join(network.model.modes), **dict.fromkeys(sorted(charges), "0")}
        remark += (
            f" As the access has no 'like', it takes what 'set' does not state from link {change.like}, a road that it "
            "joins, but is two-way, free of charge and open to every class."
        )
    new_links = [link._replace(values=defaults | link.values) for link in new_links]
    links = add_new_links(network, new_links, change, stated)
    return f"Adds zone {site.zone} at {point.x:.6f}, {point.y:.6f}. Its access is {links}{remark}"


def _refuse_far_off(roads: pd.DataFrame, point: shapely.Point) -> None:
    """Refuse a site that is far from every road, and say if its coordinates are swapped."""
    lines = roads.geometry.dropna()
    if lines.empty:
        raise InputError("no link is open to any class, so the new zone has no road to join.")
    limit = max(_FAR_METRES, _FAR_LINKS * float(np.median(geodesic_metres(lines.to_numpy(object)))))
    metres = metres_to(lines, point).min()
    if metres <= limit:
        return
    if abs(point.x) <= 90 and metres_to(lines, shapely.Point(point.y, point.x)).min() <= limit:
        raise InputError(
            f"the coordinates under 'at' seem to be swapped. Longitude comes first: write [{point.y}, {point.x}]."
        )
    west, south, east, north = shapely.total_bounds(lines.to_numpy(object))
    raise InputError(
        f"the site at {point.x}, {point.y} is about {metres / 1000:,.0f} km from the nearest road. 'at' is its "
        f"longitude and latitude, and the network lies from {west:.4f}, {south:.4f} to {east:.4f}, {north:.4f}."
    )


def _cut(network: EditedNetwork, site: Site, stated: Stated, roads: pd.DataFrame) -> tuple[int, str]:
    """Return the node where the access's link is nearest to the site, which is made if need be, and a remark."""
    link_id = site.access.link
    if link_id not in network.links.index:
        raise InputError(f"the network has no link {link_id} for the access to join.")
    if link_id not in roads.index:
        raise InputError(f"link {link_id} is closed to every class, so the access cannot join it. Choose another.")
    link = roads.loc[link_id]
    if link.link_type == _CONNECTOR:
        network.warn(stated, f"the access joins link {link_id}, which is another zone's connector and no real road.")
    point = nearest_point(link.geometry, network.nodes[site.zone])
    cuts = [junction.node_id for junction in network.junctions if junction.link_id == link_id]
    to_nodes = metres_to(network.nodes[list(dict.fromkeys([int(link.a_node), int(link.b_node), *cuts]))], point)
    if to_nodes.min() <= SAME_PLACE:
        node = int(to_nodes.idxmin())
        cause = f"the point of link {link_id} that is nearest to the site is its node {node}"
        if site.access.node_id not in {None, node}:
            raise InputError(
                f"{cause}, so there is no new node to take the 'node_id'. Write 'access: {{node: {node}}}'."
            )
        return node, f" No link is cut, as {cause}."

    node = junction_id(network.model, site)
    refuse_taken(network, node, "node_id")
    alongside = roads[roads.a_node.isin([link.a_node, link.b_node]) & roads.b_node.isin([link.a_node, link.b_node])]
    same_road = alongside.index[metres_to(alongside.geometry, point) <= SAME_PLACE]  # as its other direction is
    network.add_node(node, point)
    network.junctions += [Junction(int(each), node, network.new_link_id()) for each in same_road]
    return node, f" Other changes may name its junction as node {node}."


def _check_node(network: EditedNetwork, node: int, zone: int, stated: Stated, roads: pd.DataFrame) -> None:
    """Refuse a node that a straight access cannot lead to, and doubt one that is far away."""
    if node == zone or node not in network.nodes.index:
        raise InputError(f"the network has no node {node} for the access to join.")
    is_zone = node in network.sites or node in network.model.base.tables.zone_id
    if is_zone and network.model.blocks_zones:
        raise InputError(
            f"node {node} is a zone, and no traffic may pass through a zone, so the site's trips would have no route. "
            "Join the access to a node of a road."
        )
    if node not in {*roads.a_node, *roads.b_node, *(junction.node_id for junction in network.junctions)}:
        raise InputError(f"no link at node {node} is open to any class, so the access cannot join it. Choose another.")
    point = network.nodes[zone]
    metres = metres_to(network.nodes[[node]], point).item()
    if metres < SAME_PLACE:
        raise InputError("the site lies on the road, so its access would have no length. Move 'at' into the site.")
    to_roads = metres_to(roads.geometry, point)
    if metres > max(_LONG_ACCESS, _DETOUR * to_roads.min()):
        network.warn(
            stated,
            f"the access joins the network {metres:,.0f} m from the site, though link {to_roads.idxmin()} is only "
            f"{to_roads.min():,.0f} m away. Check 'at' and 'access'.",
        )


def _drawn_access(network: EditedNetwork, change: AddLinks, zone: int) -> tuple[list[NewLink], shapely.Point, str]:
    """Return drawn lines that reach the site, their end that is furthest from it, and a remark."""
    links = read_new_links(change, network.model.folder, network.model.ids)
    if links[0].line is None:
        raise InputError(f"the access needs a GIS file of drawn lines, and '{change.add_links}' is a table.")
    point = network.nodes[zone]
    ends = pd.Series([shapely.get_point(link.line, end) for link in links for end in (0, -1)], dtype=object)
    to_site = metres_to(ends, point)
    remark = ""
    if to_site.min() > SAME_PLACE:
        index, is_last = divmod(int(to_site.idxmin()), 2)
        points = shapely.get_coordinates(links[index].line).tolist()
        points.insert(len(points) if is_last else 0, point.coords[0])
        links[index] = links[index]._replace(line=shapely.LineString(points))
        remark = f" The nearest end of its lines is carried on for {amount(round(to_site.min()))} m, to the site."
    return links, ends[to_site.idxmax()], remark


def _model_road(network: EditedNetwork, roads: pd.DataFrame, joint: shapely.Point, link_id: int | None) -> int:
    """Choose the link that an access is like: the one that it cuts, or else the slowest road where it joins."""
    roads = roads[(roads.distance > 0) & (roads.link_type != _CONNECTOR)]
    if link_id is not None and link_id in roads.index:
        return link_id
    if roads.empty:
        raise InputError("no road has a length from which the access could take its speed. Name one under 'like'.")
    metres = metres_to(roads.geometry, joint)
    nearest = roads[metres <= metres.min() + SAME_PLACE].sort_index()
    times = side_values(nearest, min(network.model.time_fields))
    time = np.fmax(*(read_numbers(times[side]).values for side in times))
    return int((np.nan_to_num(time) / nearest.distance).idxmax())
