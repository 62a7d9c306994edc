"""The page of a result against counts and journey times."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from aeq_cmm.common.wording import amount, counted
from aeq_cmm.reports.bands import ERRORS, GAIN, ROAD, Bands, error_bands
from aeq_cmm.reports.figures import inline
from aeq_cmm.reports.map.map_data import map_data
from aeq_cmm.reports.map.measures import Measures
from aeq_cmm.reports.map.payload import script
from aeq_cmm.reports.map.places import Place, Places, Spot, Spots, link_name, spot
from aeq_cmm.reports.pages import about, render
from aeq_cmm.validation.counts import fit_statistics
from aeq_cmm.validation.criteria import PERIODS, volume_groups
from aeq_cmm.validation.validation import ALL_VEHICLES, Validation, figure, screenline_names

_LISTED = 20  # the number of counts in a table of the largest errors
_ON_LINKS, _ON_TURNS = "Errors at counts", "Errors at turning counts"


def validation_page(validation: Validation) -> str:
    """Return the page's text."""
    result = validation.result
    places = Places(result.links)
    measures = Measures(result)
    links, turns = _largest_first(_link_counts(validation)), _largest_first(_turn_counts(validation))
    for label, counts in ((_ON_TURNS, turns), (_ON_LINKS, links)):
        if len(counts):
            measures.add_spots(_spots(label, counts, places), first=True)
    criteria = validation.guidance
    applies = criteria.source == PERIODS.get(validation.period or "")
    return render(
        "validation.html",
        validation=validation,
        about=about([result], {"hour": "an hour", "day": "a day"}.get(validation.period or "")),
        figure=figure,
        marked=criteria[applies].to_dict("records"),
        unmarked=criteria[~applies].to_dict("records"),
        data=map_data(result, measures),
        script=script(),
        pairs=(),
        tables=_group_tables(validation, links, turns, places),
        link_counts=_count_table(_ON_LINKS, links),
        turn_counts=_count_table(_ON_TURNS, turns),
        routes=_routes(validation, places),
        left_out=validation.left_out.reset_index().astype(object).fillna(""),
    )


def _link_counts(validation: Validation) -> pd.DataFrame:
    """Give each count on a link its title, its signed ids and its point. A one-way count lies before the middle."""
    counts = validation.links
    ways = [[direction] if direction else [1, -1] for direction in counts.direction]
    return counts.assign(
        title=[
            f"{link_name(link_id * direction) if direction else f'{link_id} both'} {name}".strip()
            for link_id, direction, name in zip(counts.link_id, counts.direction, counts["name"], strict=True)
        ],
        ids=[[link_id * way for way in own] for link_id, own in zip(counts.link_id, ways, strict=True)],
        point=[
            line.interpolate(0.35 if direction else 0.5, normalized=True)
            for line, direction in zip(counts.geometry, counts.direction, strict=True)
        ],
    )


def _turn_counts(validation: Validation) -> pd.DataFrame:
    """Do the same for the turning counts. Each lies between its two ends, so that a junction's turns lie apart."""
    counts = validation.turns
    return counts.assign(
        title=[
            f"{turn.from_node} › {turn.via_node} › {turn.to_node}{' (banned)' * turn.banned}"
            for turn in counts.itertuples()
        ],
        ids=counts[["from_link", "to_link"]].to_numpy().tolist(),
        point=[line.interpolate(0.3, normalized=True) for line in counts.geometry],
    )


def _largest_first(counts: pd.DataFrame) -> pd.DataFrame:
    """Sort the counts by their errors, and number their sites. The counts of a site's classes share a circle."""
    counts = counts.sort_values("error", key=abs, ascending=False, kind="stable")
    site = pd.factorize(counts.title)[0]
    site_error = np.array([_error_of_site(own) for _, own in counts.groupby(site)])
    rank = np.argsort(np.argsort(-np.abs(site_error), kind="stable"))
    return counts.assign(site=rank[site], site_error=site_error[site])


def _error_of_site(counts: pd.DataFrame) -> float:
    """Return the error of a site's count of all vehicles, or else that of its classes together."""
    of_all = counts.error[counts["class"] == ""]
    return float(of_all.mean() if len(of_all) else counts.error.sum())


def _spots(label: str, counts: pd.DataFrame, places: Places) -> Spots:
    spots = []
    for _, site in counts.groupby("site"):
        lines = []
        for count in site.to_dict("records"):
            lines += [
                f"Counted: {amount(count['count'])} vehicles" + (f" of {count['class']}" if count["class"] else ""),
                f"Modelled: {amount(count['modelled'])}",
                f"Error: {amount(count['error'], signed=True)} ({figure(count['percent'], '+.0f', '%')})",
                f"GEH: {figure(count['geh'], '.1f')}",
            ]
        first = site.iloc[0]
        error = float(first.site_error)
        spots.append(Spot(first.point, abs(error), error, f"Count on {first.title}", lines, places.rows(first.ids)))
    return Spots(label, "Size: error, vehicles", "Counts", ERRORS, spots)


def _count_table(label: str, counts: pd.DataFrame) -> dict[str, Any] | None:
    """Return the largest errors, the sums of the rest, and the plot of them all."""
    if counts.empty:
        return None
    listed = [row | {"place": spot(label, row["site"])} for row in counts.head(_LISTED).to_dict("records")]
    rest = counts.iloc[_LISTED:]
    return {
        "listed": listed,
        "more": len(rest),
        "rest": rest[["count", "modelled", "error"]].sum(),
        "all": {"measure": label, "title": label},
        "scatter": inline(_scatter(error_bands(counts))),
    }


def _group_tables(
    validation: Validation, links: pd.DataFrame, turns: pd.DataFrame, places: Places
) -> dict[str, list[tuple[str, Any, Place]]]:
    """Return the rows of each table of groups of counts, with where each group lies."""
    both = pd.concat([links[["class", "screenline", "ids"]], turns[["class", "screenline", "ids"]]], ignore_index=True)
    groupings = {
        "Volume groups": (validation.groups, links, volume_groups(links["count"], validation.period)),
        "Link types": (validation.link_types, links, links.link_type.fillna("")),
        "Classes": (validation.classes, links, links["class"].replace("", ALL_VEHICLES)),
        "Screenlines": (validation.screenlines, both, screenline_names(both)),
    }
    tables = {}
    for title, (statistics, counts, group) in groupings.items():
        rows = []
        for name, row in statistics.to_dict("index").items():
            lines = [counted(row["counts"], "count"), f"Error: {figure(row['error_percent'], '+.1f', '%')}"]
            rows.append((name, row, places.group(name or title, counts.ids[group == name].sum(), lines)))
        if rows and list(statistics.index) != [ALL_VEHICLES]:
            tables[title] = rows
    return tables


def _routes(validation: Validation, places: Places) -> list[dict[str, Any]]:
    """Return each survey route's figures, with its place and its plot."""
    points = dict(list(validation.timing_points.groupby("route", sort=False)))
    routes: list[dict[str, Any]] = validation.journey_times.to_dict("records")
    for route in routes:
        own = points[route["route"]]
        lines = [f"{name.capitalize()}: {route[name]:.1f} minutes" for name in ("observed", "modelled")]
        route["place"] = places.group(route["route"], own.link[1:], lines)
        route["plot"] = inline(_time_against_distance(own))
    return routes


def _time_against_distance(points: pd.DataFrame) -> Figure:
    """Plot one route. The modelled line steps up at each junction that delays it."""
    picture = Figure(figsize=(4.4, 3.1))
    axes = picture.add_axes((0.14, 0.16, 0.83, 0.81))
    arriving_and_leaving = np.column_stack([points.modelled - points.at_junction, points.modelled]).ravel()
    axes.plot(np.repeat(points.km.to_numpy(), 2), arriving_and_leaving, color=GAIN, linewidth=2, label="modelled")
    timed = points.dropna(subset="observed")
    axes.plot(timed.km, timed.observed, "o--", color="black", linewidth=1, markersize=4, label="observed")
    axes.fill_between(
        timed.km, 0.85 * timed.observed, 1.15 * timed.observed, color=ROAD, alpha=0.4, linewidth=0, label="within 15%"
    )
    axes.set(xlabel="Kilometres from the start", ylabel="Minutes")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, loc="best")
    return picture


def _scatter(errors: Bands) -> Figure:
    """Plot modelled against counted flows, with the line of equality and the fitted slope."""
    links = errors.links
    slope = fit_statistics(links.modelled, links["count"])["slope"]
    picture = Figure(figsize=(5.2, 5.0), layout="constrained")
    axes = picture.subplots()
    top = 1.05 * float(links[["count", "modelled"]].max(axis=None)) or 1.0
    axes.axline((0, 0), slope=1, color="#888", linewidth=1, zorder=0, label="equal")
    if np.isfinite(slope):
        axes.axline((0, 0), slope=slope, color="black", linewidth=1, linestyle="--", label=f"slope {slope:.3f}")
    colours = [ERRORS[shade].colour for shade in errors.shade]
    axes.scatter(links["count"], links.modelled, s=16, c=colours, alpha=0.7, linewidths=0, clip_on=False)
    axes.set(xlabel="Counted vehicles", ylabel="Modelled vehicles", xlim=(0, top), ylim=(0, top), aspect="equal")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: amount(value))
    axes.locator_params(nbins=6)
    axes.legend(frameon=False, loc="upper left")
    return picture
