"""Adding links."""

import numpy as np
import pandas as pd
import shapely
from pyproj import Geod

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount, counted, first_few
from aeq_cmm.config.change_keys import AddLinks, Stated
from aeq_cmm.study.changes.fields import typed_value, warn_of_idle_field, writable_field
from aeq_cmm.study.changes.joints import node_at
from aeq_cmm.study.changes.lengths import MapScale, doubt_about_length, map_scale
from aeq_cmm.study.changes.link_files import NewLink, read_new_links
from aeq_cmm.study.changes.network import (
    SIDES,
    WHOLE_LINK_FIELDS,
    EditedNetwork,
    Junction,
    fields_of,
    side_values,
    stem_of,
)
from aeq_cmm.study.changes.shares import scale_links, unshared_functions
from aeq_cmm.tables.numbers import read_number, read_numbers

_SHAPEFILE_NAME = 10  # the letters to which a shapefile cuts a field's name
_UNJOINED = -1  # stands for the node at a line's end, until that is known
_EARTH = Geod(ellps="WGS84")


def add_links(network: EditedNetwork, change: AddLinks, stated: Stated) -> str:
    """Make the change, and say what it did."""
    new_links = read_new_links(change, network.model.folder, network.model.ids)
    return f"Adds {add_new_links(network, new_links, change, stated)}"


def add_new_links(network: EditedNetwork, new_links: list[NewLink], change: AddLinks, stated: Stated) -> str:
    """Add links that have been read, and return the words for them, to follow a verb."""
    if new_links[0].line is not None:
        new_links = _with_known_fields(network, stated, new_links)
    model_link = _model_link(network, change.like)
    stated_values = {}
    for link in new_links:
        values = link.values | change.set
        link_id = _link_id(network, values.pop("link_id", None))
        stated_values[link_id] = values
        network.append(model_link.assign(**_position(network, link)).set_axis([link_id]))
        _write_values(network, link_id, values)

    scale = map_scale(network.model.base.links)
    for link_id, values in stated_values.items():
        _join(network, link_id, change.within)
        _scale_to_length(network, stated, link_id, model_link, values, scale)
    ends = network.links.loc[list(stated_values), ["a_node", "b_node"]].to_numpy()
    _warn_of_unshared_delay(network, stated, [junction for junction in network.junctions if junction.node_id in ends])
    named = {stem_of(name) for values in stated_values.values() for name in values}
    for field in sorted(named - {*network.model.fields, *WHOLE_LINK_FIELDS}):
        warn_of_idle_field(network, stated, field)
    link_ids = list(stated_values)
    network.drawn.append((stated, link_ids))
    _warn_if_one_way(network, stated, [each for each in link_ids if "direction" not in stated_values[each]])
    like = "" if change.like is None else f" like link {change.like}"
    described = first_few((_in_words(network, link_id) for link_id in link_ids), len(link_ids))
    sentence = f"{counted(len(link_ids), 'link')}{like}: {described}."
    if scale.is_even and scale.factor != 1 and any("distance" not in values for values in stated_values.values()):
        sentence += f" Lines count {scale.factor:.3g} times their length on the map, as the other links' distances do."
    return sentence


def _with_known_fields(network: EditedNetwork, stated: Stated, new_links: list[NewLink]) -> list[NewLink]:
    """Give a GIS file's columns the network's names. Those that it lacks are left out, with a warning."""
    known = [*fields_of(network.links), *network.links.columns]
    names = {}
    for name in {name for link in new_links for name in link.values}:
        longer = {field for field in known if len(name) == _SHAPEFILE_NAME and field.startswith(name)}
        names[name] = name if name in known else longer.pop() if len(longer) == 1 else None
    if unused := sorted(name for name, field in names.items() if field is None):
        network.warn(stated, f"the links have no field for its columns {', '.join(unused)}, so those are not used.")
    return [
        link._replace(values={field: text for name, text in link.values.items() if (field := names[name])})
        for link in new_links
    ]


def _model_link(network: EditedNetwork, like: int | None) -> pd.DataFrame:
    """Return the row that new links start from. Both its directions get the values of a one-way link."""
    links = network.links
    if like is None:
        return pd.DataFrame({"direction": [0], "modes": network.model.modes})
    if like not in links.index:
        raise InputError(f"the network has no link {like} for the new ones to be like.")
    row = links.loc[[like]].drop(columns="name")
    if not row.distance.item() > 0:
        raise InputError(f"link {like} has no distance, so its time cannot be scaled. Choose another for 'like'.")
    if direction := row.direction.item():
        pairs = {name: side_values(row, stem_of(name))[direction] for name in row if name != stem_of(name)}
        row = row.assign(**pairs, direction=1)
    # A link that the scheme has closed still gives the modes that it had.
    modes = row.modes.item() or network.model.base.links.modes.get(like, network.model.modes)
    preloads = [name for name in row if stem_of(name) in network.model.preload_fields]
    return row.assign(modes=modes, **dict.fromkeys(preloads, 0.0))


def _link_id(network: EditedNetwork, text: str | None) -> int:
    if text is None:
        return network.new_link_id()
    link_id = read_number(text)
    if link_id is None or not link_id.is_integer() or not 0 < link_id < 2**53:
        raise InputError(f"a new link's 'link_id' must be a whole number above 0, not '{text}'.")
    if link_id in network.links.index or any(junction.piece_id == link_id for junction in network.junctions):
        raise InputError(f"there is a link {link_id:.0f} already. Give the new one another 'link_id', or none.")
    return int(link_id)


def _position(network: EditedNetwork, link: NewLink) -> dict[str, object]:
    """Return a new link's nodes and line."""
    if link.nodes is None:
        return {"a_node": _UNJOINED, "b_node": _UNJOINED, "geometry": [link.line]}
    for node in link.nodes:
        if node not in network.nodes.index:
            raise InputError(f"the network has no node {node}. To make new nodes, draw the links in a GIS file.")
    line = shapely.LineString([network.nodes[node] for node in link.nodes])
    return {"a_node": link.nodes[0], "b_node": link.nodes[1], "geometry": [line]}


def _write_values(network: EditedNetwork, link_id: int, values: dict[str, str]) -> None:
    index = network.links.index
    this_link = pd.DataFrame(dict.fromkeys(SIDES, index == link_id), index)
    for name in sorted(values, key=lambda name: (name != "direction", name != stem_of(name))):
        field, chosen = writable_field(network, name, this_link)
        network.write(field, chosen, pd.DataFrame(typed_value(network, field, values[name]), index, list(SIDES)))


def _join(network: EditedNetwork, link_id: int, within: float) -> None:
    """Give each end of a drawn line its node, and move the end there."""
    links = network.links
    points = shapely.get_coordinates(links.geometry[link_id])
    for end, point in (("a_node", 0), ("b_node", -1)):
        if links.loc[link_id, end] == _UNJOINED:
            at = shapely.Point(points[point])
            node = node_at(network, at, within, links.modes[link_id], links.index == link_id)
            links.loc[link_id, end] = node
            points[point] = network.nodes[node].coords[0]
    if links.a_node[link_id] == links.b_node[link_id]:
        raise InputError(f"both ends of a new link are at node {links.a_node[link_id]}, so it leads nowhere.")
    links.loc[link_id, "geometry"] = shapely.LineString(points)


def _scale_to_length(
    network: EditedNetwork,
    stated: Stated,
    link_id: int,
    model_link: pd.DataFrame,
    values: dict[str, str],
    scale: MapScale,
) -> None:
    """Measure a new link, and scale what it took from its model, so that it has the same speed and costs a metre."""
    links = network.links
    links["distance"] = links.distance.astype(float)
    link = f"the new link from node {links.a_node[link_id]:.0f} to node {links.b_node[link_id]:.0f}"
    measured = scale.factor * _EARTH.geometry_length(links.geometry[link_id])
    if "distance" not in values:
        links.loc[link_id, "distance"] = measured
    elif doubt := doubt_about_length(links.distance[link_id], measured, scale, link):
        network.warn(stated, doubt)
    scaled: set[str] = set()
    if "distance" in model_link:
        ratio = links.distance[link_id] / model_link.distance.item()
        scaled = scale_links(network, pd.Series({link_id: ratio}), frozenset({"distance", *values}))
    if "distance" in values:
        return

    advice = "Give its length in metres, as in 'set: {distance: 1400}'."
    if not scale.is_even:
        cause = f"{link} cannot be measured, as the map is schematic or its lines disagree with the links' distances."
        if scaled or "distance" in network.model.fields:
            raise InputError(f"{cause} {advice}")
        network.warn(stated, f"{cause} Its vehicle-km rest on a guess of {amount(measured)} m. {advice}")
    elif scale.is_made_up and (times := sorted(scaled.intersection(network.model.time_fields))):
        network.warn(
            stated,
            f"the map is schematic, and the links have no distances but those of its lines. So the time of {link} is "
            f"right only if the map is to scale. Give its '{times[0]}' under 'set'.",
        )


def _warn_of_unshared_delay(network: EditedNetwork, stated: Stated, junctions: list[Junction]) -> None:
    """Warn if a link is cut whose delay cannot be shared out among its pieces."""
    for link_id in dict.fromkeys(junction.link_id for junction in junctions):
        for function in unshared_functions(network, link_id):
            network.warn(
                stated,
                f"this cuts link {link_id}, whose delay function '{function}' gives a delay that does not follow a "
                "link's length. So the pieces together take another time than the whole did, and that counts as part "
                "of the scheme. Take the function's length from a link field, or join the new road at a node.",
            )


def _warn_if_one_way(network: EditedNetwork, stated: Stated, link_ids: list[int]) -> None:
    """Warn if links are one-way only because their model is, and none of them leads back."""
    rows = network.links.loc[link_ids].query("direction != 0")
    ends = set(zip(rows.a_node, rows.b_node, strict=True))
    if ends and not any((head, tail) in ends for tail, head in ends):
        advice = "For both ways, add 'set: {direction: 0}'."
        network.warn(stated, f"the new road is one-way, as the link that it is like is. {advice}")


def _in_words(network: EditedNetwork, link_id: int) -> str:
    """Word a new link, with the values that the model reads."""
    row = network.links.loc[[link_id]]
    direction = row.direction.item()
    ends = []
    for node in (row.a_node.item(), row.b_node.item())[:: direction or 1]:
        cut = [str(junction.link_id) for junction in network.junctions if junction.node_id == node]
        ends.append(f"node {node}" + (f" (new, on link {' and '.join(cut)})" if cut else ""))
    values = [f"{amount(row.distance.item())} m"]
    for field in sorted(set(network.model.fields).intersection(fields_of(row)) - {"distance"}):
        numbers = read_numbers(side_values(row, field).iloc[0][[direction] if direction else list(SIDES)]).values
        if np.isfinite(numbers).any():
            values.append(f"{field} {' and '.join(dict.fromkeys(map(amount, numbers)))}")
    ways = "one way" if direction else "both ways"
    return f"link {link_id} from {ends[0]} to {ends[1]}, {ways} ({', '.join(values)})"
