"""The ids of a new zone and of the junction of its access. Every case has the same, so changes may name them."""

from collections.abc import Sequence

from aeq_cmm.common.errors import InputError
from aeq_cmm.config.change_keys import AddZone, Site, Stated
from aeq_cmm.study.changes.network import EditedNetwork, Model


def site_node_ids(model: Model, changes: Sequence[Stated]) -> set[int]:
    """Return the ids of the zones that some changes add, and of the nodes at which they cut links."""
    sites = [stated.change.add_zone for stated in changes if isinstance(stated.change, AddZone)]
    return {site.zone for site in sites} | {junction_id(model, site) for site in sites if site.access.link is not None}


def junction_id(model: Model, site: Site) -> int:
    """Return the id of the node at which an access cuts a link: the user's, or the zone's plus a power of ten."""
    if site.access.node_id is not None:
        return site.access.node_id
    offset: int = 10 ** len(str(max(*model.stored_node_ids, site.zone)))
    while _imported_as(model, offset + site.zone):
        offset *= 10
    return offset + site.zone


def refuse_taken(network: EditedNetwork, node_id: int, key: str) -> None:
    """Refuse an id that a zone or a node has. `key` is the one that states it."""
    model = network.model
    if node_id in network.sites:
        cause = f"{network.sites[node_id].place} adds a zone {node_id} already"
    elif any(node_id in stored.tables.zone_id for stored in (model.base, *model.clones.values())):
        cause = f"there is a zone {node_id} already"
    elif node_id in model.stored_node_ids or node_id in network.nodes.index:
        cause = f"there is a node {node_id} already, and zones and nodes share their ids"
    elif kind := _imported_as(model, node_id):
        cause = f"{node_id} is the id that a {kind} had in the imported files"
    else:
        return
    free = max(*model.stored_node_ids, *network.nodes.index, *network.stable_node_ids) + 1
    while _imported_as(model, free):
        free += 1
    raise InputError(f"{cause}. Choose another id under '{key}', such as {free}.")


def _imported_as(model: Model, node_id: int) -> str | None:
    """Say whether a zone or a node had this id in the files that the project was imported from."""
    numberings = model.ids.numberings
    return next(
        (kind for kind in ("zone", "node") if kind in numberings and str(node_id) in numberings[kind].by_label), None
    )
