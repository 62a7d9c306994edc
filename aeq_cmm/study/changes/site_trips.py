"""Giving a new zone its trips."""

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount, joined
from aeq_cmm.config.change_keys import Site
from aeq_cmm.study.changes.link_files import named_file
from aeq_cmm.study.changes.network import Model
from aeq_cmm.study.changes.trips import Demands, add_like, class_words, of_classes
from aeq_cmm.tables.site_trips import read_site_trips
from aeq_cmm.tables.trip_ends import ENDS


def add_site_trips(demands: Demands, zone_id: Ints, site: Site, model: Model) -> str:
    """Fill the zone's row and column, which are empty so far, and say how."""
    matrices = of_classes(demands, site.classes)
    if site.trips is None:
        add_like(matrices, zone_id, site)
        source = f"distributed like those of zone {site.like}"
    else:
        source = _add_from_table(matrices, zone_id, site, site.trips, model)
    own = zone_id == site.zone
    leaving = sum(float(trips[own].sum()) for trips in matrices.values())
    arriving = sum(float(trips[:, own].sum()) for trips in matrices.values())
    return (
        f"It has {amount(leaving)} trips leaving and {amount(arriving)} arriving"
        f"{class_words(matrices, site.classes)}, {source}."
    )


def _add_from_table(matrices: Demands, zone_id: Ints, site: Site, file: str, model: Model) -> str:
    """Add a table's trips, scaled to any totals that the change states. Return the words for where they came from."""
    path = named_file(model.folder, file)
    rows, are_shares = read_site_trips(path, site.zone, zone_id, model.ids)
    totals = {end: getattr(site, end) for end in ENDS if are_shares or end in site.model_fields_set}
    if are_shares and not any(totals.values()):
        raise InputError(f"{path.name} has shares by zone, so the new zone needs totals under 'leaving' or 'arriving'.")
    listed = rows[list(ENDS)].sum()
    for end, total in totals.items():
        if total and not listed[end]:
            raise InputError(f"{path.name} has no {end} trips by which to share out the {amount(total)}. Add some.")
        rows[end] *= total / (listed[end] or 1.0)

    zones = pd.Index(zone_id)
    own = zones.get_loc(site.zone)
    for name, its_rows in rows.groupby("class"):
        if name and site.classes and name.casefold() not in map(str.casefold, matrices):
            raise InputError(f"{path.name} has trips of the class '{name}'. Add it to 'classes', or delete its rows.")
        chosen = of_classes(matrices, [name] if name else None)
        other = zones.get_indexer(its_rows.zone)
        for trips, by_core in zip(chosen.values(), _core_shares(chosen), strict=True):
            np.add.at(trips[own], other, np.outer(its_rows.leaving, by_core))
            np.add.at(trips[:, own], other, np.outer(its_rows.arriving, by_core))

    words = f"by the shares in {path.name}" if are_shares else f"from {path.name}"
    if totals and not are_shares:
        words += f", scaled from its {joined([f'{amount(listed[end])} {end}' for end in totals])}"
    if len(matrices) > 1 and (rows["class"] == "").all():
        words += ", and shared among the classes as all their other trips are"
    return words


def _core_shares(matrices: Demands) -> list[Floats]:
    """Return the share of all trips that each core of each class has. If there are none yet, the shares are equal."""
    totals = [np.nansum(trips, axis=(0, 1)) for trips in matrices.values()]
    if not any(by_core.any() for by_core in totals):
        totals = [np.ones_like(by_core) for by_core in totals]
    return [by_core / sum(map(np.sum, totals)) for by_core in totals]
