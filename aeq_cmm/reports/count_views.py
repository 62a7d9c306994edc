"""Counts on a page: their circles on the map, their table and their plot. Validation and calibration share them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.common.digits import fixed
from aeq_cmm.common.wording import amount
from aeq_cmm.reports.bands import ERRORS, MARKED, Shade
from aeq_cmm.reports.figures import inline, scatter
from aeq_cmm.reports.listing import Column, Listing, marks, numbers, vehicles, words
from aeq_cmm.reports.map.places import Places, Spot, Spots, Trail, link_name, spot
from aeq_cmm.results.road_names import RoadNames
from aeq_cmm.validation.validation import Validation

_SHOWN = 12  # the rows of a table that are in view at first, if fewer fail
_MOST_SHOWN = 60


def placed_counts(validation: Validation) -> pd.DataFrame:
    """Return the counts on links and then on turns, each with its title, its signed ids, its nodes and its point."""
    links, turns = validation.links, validation.turns
    roads = validation.result.links
    names, places = RoadNames(roads), Places(roads)
    ids = [
        [link_id * way for way in ([direction] if direction else [1, -1])]
        for link_id, direction in zip(links.link_id, links.direction, strict=True)
    ]
    on_links = pd.DataFrame(links).assign(
        title=[
            f"{link_name(own[0]) if len(own) == 1 else f'{own[0]} both'} {names.of(places.rows(own)[:1])}".strip()
            for own in ids
        ],
        ids=ids,
        nodes=[()] * len(links),
        # A one-way count lies before the middle, and so apart from that of the other way.
        point=[
            line.interpolate(0.5 if len(own) > 1 else 0.35, normalized=True)
            for line, own in zip(links.geometry, ids, strict=True)
        ],
    )
    nodes = list(turns[["from_node", "via_node", "to_node"]].itertuples(index=False, name=None))
    on_turns = pd.DataFrame(turns).assign(
        title=[
            " › ".join(map(str, own)) + " (banned)" * banned for own, banned in zip(nodes, turns.banned, strict=True)
        ],
        ids=turns[["from_link", "to_link"]].to_numpy().tolist(),
        nodes=nodes,
        point=[line.interpolate(0.3, normalized=True) for line in turns.geometry],
    )
    counts = pd.concat([table for table in (on_links, on_turns) if len(table)] or [on_links], ignore_index=True)
    counts = counts.reindex(columns=on_links.columns.union(on_turns.columns, sort=False))
    return counts.assign(is_turn=counts.nodes.map(len) > 0)


def worst_first(counts: pd.DataFrame) -> pd.DataFrame:
    """Sort the counts, with those that fail first, and number their sites in the order of drawing.

    The counts of a site's classes share a circle, which fails if any of them does.
    """
    fails = ~counts.passed if "passed" in counts else pd.Series(True, counts.index)
    counts = counts.assign(fails=fails).iloc[np.lexsort([-counts.error.abs().to_numpy(float), ~fails])]
    site = pd.factorize(counts.title)[0]
    by_site = counts.groupby(site)
    site_error = np.array([_error_of_site(own) for _, own in by_site])
    site_fails = by_site.fails.any().to_numpy(bool)
    rank = np.argsort(np.lexsort([-np.abs(site_error), site_fails]))
    return counts.assign(site=rank[site], site_error=site_error[site], site_fails=site_fails[site])


def _error_of_site(counts: pd.DataFrame) -> float:
    """Return the error of a site's count of all vehicles, or else that of its classes together."""
    of_all = counts.error[counts["class"] == ""]
    return float(of_all.mean() if len(of_all) else counts.error.sum())


def count_spots(label: str, counts: pd.DataFrame, places: Places, trails: Sequence[Trail] = ()) -> Spots:
    """Return a circle for each site of `worst_first`."""
    spots = []
    for _, site in counts.groupby("site"):
        lines = []
        for count in site.to_dict("records"):
            of_class = f" of {count['class']}" if count["class"] else ""
            if "passed" in count:
                lines.append(f"The count{of_class} {'passes' if count['passed'] else 'FAILS'}.")
            lines += [
                f"Counted: {amount(count['count'])} vehicles{of_class}",
                f"Modelled: {count['modelled']:,.0f}",
                f"Error: {fixed(count['error'], 0, signed=True)} ({fixed(count['percent'], 0, signed=True, unit='%')})",
                f"GEH: {fixed(count['geh'], 1)}",
            ]
        first = site.iloc[0]
        error = float(first.site_error)
        title = f"Count on {'turn ' * bool(first.is_turn)}{first.title}"
        side = _side(error, fails=first.site_fails)
        spots.append(Spot(first.point, round(abs(error), 1), side, title, lines, places.rows(first.ids), first.nodes))
    return Spots(label, "Size: error, vehicles", "Counts", _shades(counts), spots, trails)


def _shades(counts: pd.DataFrame) -> Sequence[Shade]:
    return MARKED if "passed" in counts else ERRORS


def _side(error: float, *, fails: bool) -> int:
    """Return the value that picks a count's shade."""
    return 0 if not fails else 1 if error > 0 else -1


def count_listing(label: str, counts: pd.DataFrame, corner: str, more: Sequence[Column] = ()) -> Listing:
    """List every count of `worst_first`. Those that fail are in view, unless they are very many."""
    columns = [marks("Mark", counts.passed)] if "passed" in counts else []
    columns += [words("Class", counts["class"])] if (counts["class"] != "").any() else []
    columns += [
        vehicles("Counted", counts["count"]),
        *more,
        vehicles("Modelled", counts.modelled),
        vehicles("Error", counts.error, signed=True),
        numbers("Error, %", counts.percent, 0, signed=True, unit="%"),
        numbers("GEH", counts.geh, 1),
    ]
    failing = int((~counts.passed).sum()) if "passed" in counts else 0
    places = [spot(label, site) for site in counts.site]
    return Listing(corner, list(counts.title), places, columns, shown=min(max(failing, _SHOWN), _MOST_SHOWN))


def count_plot(counts: pd.DataFrame, label: str = "Modelled vehicles") -> str:
    """Plot the counts of `worst_first` in the colours of the map, and return the picture's address."""
    shades = _shades(counts)
    sides = [_side(error, fails=fails) for error, fails in zip(counts.error, counts.fails, strict=True)]
    colours = [next(shade.colour for shade in shades if side <= shade.high) for side in sides]
    return inline(scatter(counts["count"], counts.modelled, ("Counted vehicles", label), colours))
