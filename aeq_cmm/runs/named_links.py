"""The links that an assignment file excludes or selects, as one scenario has them."""

from collections.abc import Mapping, Sequence

from aeq_cmm.common.arrays import Bools
from aeq_cmm.common.errors import Faults
from aeq_cmm.common.wording import first_few
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.scenario_links import ScenarioLinks


def excluded_roads(
    class_name: str, link_ids: Sequence[int], networks: ScenarioLinks, author: str, faults: Faults
) -> tuple[set[int], list[str]]:
    """Return the link ids that are closed to a class here, and any notes for the user."""
    excluded: set[int] = set()
    unknown = []  # ids that no scenario has
    lapsed = []  # ids of roads that this scenario has removed, and that now belong to other roads
    for link_id in link_ids:
        mapping = networks.mapping_with(author, [link_id, -link_id])
        if mapping is None:
            if not networks.exists_anywhere([link_id, -link_id]):
                unknown.append(link_id)
            continue
        road = mapping.road(link_id)
        excluded |= road
        if not road and (mapping.new.link_id == link_id).any():
            lapsed.append(link_id)

    if unknown:
        faults.append(
            f"Class '{class_name}' excludes links that do not exist (link_id {first_few(unknown, len(unknown))})."
        )
    lapsed = [link_id for link_id in lapsed if link_id not in excluded]
    note = (
        f"Class '{class_name}' excludes links that this scenario has removed "
        f"(link_id {first_few(lapsed, len(lapsed))}). Other roads have those ids here, and stay open."
    )
    return excluded, [note] if lapsed else []


def selected_links(
    queries: Mapping[str, Sequence[tuple[int, int]]], links: Links, networks: ScenarioLinks, author: str, faults: Faults
) -> dict[str, Bools]:
    """Mark the links of each select-link query. A direction of 0 names both."""
    selections = {}
    for query, pairs in queries.items():
        chosen: list[int] = []
        unknown: list[list[int]] = []  # links that no scenario has
        absent: list[list[int]] = []  # links that only other scenarios have
        for link_id, direction in pairs:
            signed_ids = [link_id * direction] if direction else [link_id, -link_id]
            pieces = _counting_pieces(signed_ids, networks, author)
            if pieces:
                chosen += pieces
            elif networks.exists_anywhere(signed_ids):
                absent.append([link_id, direction])
            else:
                unknown.append([link_id, direction])
        if unknown:
            faults.append(
                f"The select-link query '{query}' names a link or direction that the network lacks: "
                f"{first_few(unknown, len(unknown))}."
            )
        elif absent:
            links.notes[f"This scenario lacks {first_few(absent, len(absent))} of the select-link query '{query}'."] = (
                None
            )
        selections[query.replace(" ", "_")] = links.among([(signed_id, 1) for signed_id in chosen])
    return selections


def _counting_pieces(signed_ids: list[int], networks: ScenarioLinks, author: str) -> list[int]:
    """Return the signed ids on which this scenario counts the traffic of a selected link."""
    mapping = networks.mapping_with(author, signed_ids)
    if mapping is None:
        return []
    pieces = [piece for piece in map(mapping.counting_piece, signed_ids) if piece is not None]
    if len(signed_ids) == 1:
        return pieces
    # The query names a road, so it also counts a direction that the scheme has added to it.
    link_ids = {abs(piece) for piece in pieces} or mapping.road(signed_ids[0])
    counted_on = min(link_ids, key=lambda link_id: link_id != signed_ids[0], default=None)
    return [] if counted_on is None else [counted_on, -counted_on]
