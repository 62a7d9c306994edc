"""The links at centroids, as road types of their own."""

import numpy as np

from aeq_cmm.common.arrays import Bools
from aeq_cmm.common.wording import amount, counted, joined
from aeq_cmm.importers.roads.mapping import RoadType
from aeq_cmm.importers.roads.road_types import road_types
from aeq_cmm.importers.roads.source import Source, logger

_CONNECTOR = "connector"  # the type of those whose own type ordinary roads have too


def mark_connectors(source: Source) -> Bools:
    """Give connectors types that no other link has, and return which links they are."""
    link, node = source.link, source.node
    is_centroid = node.flags("is_centroid") == 1
    if highest := source.mapping.highest_zone:
        is_centroid |= node.numbers("node_id") <= highest
    centroids = node.labels("node_id")[is_centroid]
    at_zone = link.labels("from_node").isin(centroids) | link.labels("to_node").isin(centroids)
    if at_zone.all():  # With no other links, these are the roads.
        return np.zeros(len(link), bool)
    if "road_type" not in link:
        return np.asarray(at_zone)
    types = road_types(source)
    is_shared = at_zone & types.isin(types[~at_zone])
    if is_shared.any():
        column = link.columns["road_type"]
        if column != "vdf":  # which is kept already
            link.table.frame[f"emme_{column}"] = link.table.frame[column]
        link.table.frame[column] = link.labels("road_type").mask(is_shared, _CONNECTOR).to_numpy()
    _fill_types(source, list(road_types(source)[at_zone].unique()), "connector", value=True)
    return np.asarray(at_zone)


def give_connectors_a_speed(source: Source, is_connector: Bools, is_road: Bools) -> None:
    """Where most connectors of a type have no speed or time, give it the lower quartile of the roads' speeds.

    In EMME such a time is in the connectors' own function. If most have a speed, the others take their median.
    """
    link, types = source.link, road_types(source)
    speed = link.numbers("speed")
    road_speeds = speed[is_road & ~is_connector & (speed > 0)]
    lacks_one = ~(speed > 0) & ~(link.numbers("time") > 0)
    chosen = is_connector & is_road
    share = types[chosen].to_frame("type").assign(lacking=lacks_one[chosen]).groupby("type").lacking.mean()
    if not len(road_speeds):
        return
    usual = float(np.percentile(road_speeds, 25, method="lower"))
    if names := _fill_types(source, list(share.index[share >= 0.5]), "speed", value=usual):
        logger.warning(
            "There is no speed on %s. They take %s, the lower quartile of the roads' %s. If that is wrong, set the "
            "'speed' of the type %s under 'road_types' in the mapping.",
            counted(int((chosen & lacks_one & types.isin(names)).sum()), "connector"),
            *(amount(usual), link.named("speed"), joined(names)),
        )


def _fill_types(source: Source, names: list[str], key: str, *, value: object) -> list[str]:
    """Give a value to those of some road types that the mapping gives none, and return them."""
    blocks = {name.strip().lower(): block for name, block in source.mapping.road_types.items()}
    lacking = [name for name in names if getattr(blocks.get(name, RoadType()), key) is None]
    blocks |= {name: blocks.get(name, RoadType()).model_copy(update={key: value}) for name in lacking}
    source.mapping = source.mapping.changed(road_types=blocks)
    return lacking
