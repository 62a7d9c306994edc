"""The page of a result against counts and journey times."""

import numpy as np
import pandas as pd
import shapely
from matplotlib.figure import Figure

from aeq_cmm.common.digits import fixed
from aeq_cmm.common.notes import warning
from aeq_cmm.common.wording import counted, joined
from aeq_cmm.reports.bands import FAILS, GAIN, INK, PASSES, ROAD, Shade
from aeq_cmm.reports.count_views import count_listing, count_plot, count_spots, placed_counts, worst_first
from aeq_cmm.reports.figures import chart, inline
from aeq_cmm.reports.listing import Column, Listing, marks, numbers, vehicles, words
from aeq_cmm.reports.map.map_data import map_data
from aeq_cmm.reports.map.measures import Measures
from aeq_cmm.reports.map.payload import script
from aeq_cmm.reports.map.places import Places, Trail
from aeq_cmm.reports.opening import Card, Opening, model_of, title_of
from aeq_cmm.reports.pages import about, period_of, render
from aeq_cmm.validation.counts import fit_statistics
from aeq_cmm.validation.criteria import PERIODS, volume_groups
from aeq_cmm.validation.validation import ALL_VEHICLES, Validation, figure, screenline_names

_MEASURE = "Fit to the surveys"
_CARDS = 4


def validation_page(validation: Validation) -> str:
    """Return the page's text."""
    result = validation.result
    places = Places(result.links)
    counts = worst_first(placed_counts(validation))
    links, turns = counts[~counts.is_turn], counts[counts.is_turn]
    routes = validation.journey_times.sort_values("within", kind="stable")
    points = dict(list(validation.timing_points.groupby("route", sort=False)))
    route_trails = [_route_trail(route, points[route.route], places) for route in routes.itertuples()]
    measures = Measures(result)
    trails = [*route_trails[::-1], *_screenline_trails(validation, counts, places)]
    measures.add_spots(count_spots(_MEASURE, counts, places, trails), first=True)
    criteria = validation.guidance
    applies = criteria.source == PERIODS.get(validation.period or "")
    marked = criteria[applies].sort_values("passed", kind="stable")
    return render(
        "validation.html",
        opening=_opening(validation, marked),
        validation=validation,
        figure=figure,
        marked=marked.to_dict("records"),
        unmarked=criteria[~applies].to_dict("records"),
        data=map_data(result, measures),
        script=script(),
        link_counts=(count_listing(_MEASURE, links, "Link"), count_plot(links)) if len(links) else None,
        turn_counts=(count_listing(_MEASURE, turns, "Nodes"), count_plot(turns)) if len(turns) else None,
        groups=_group_listings(validation, counts, places),
        routes=_route_listing(routes, route_trails),
        profiles={route: inline(_time_against_distance(points[route])) for route in routes.route},
        left_out=validation.left_out.reset_index().astype(object).fillna(""),
    )


def _opening(validation: Validation, marked: pd.DataFrame) -> Opening:
    result = validation.result
    period = {"hour": "an hour", "day": "a day"}.get(validation.period or "")
    surveys = ["counts"] * bool(len(validation.links) + len(validation.turns))
    surveys += ["journey times"] * bool(len(validation.journey_times))
    return Opening(
        subject=validation.name,
        kicker=["Validation", period_of([result]) or period or "", model_of(result)],
        title=f"{title_of(result)}, against {joined(surveys or ['counts'])}",
        answer=_verdict(validation, marked),
        cards=_cards(validation),
        about=f"The result is {result.name}. {about([result], period)}",
        notes=[warning("validation", note, about=note) for note in validation.notes],
        converged=result.converged,
        more=_limits(validation),
    )


def _limits(validation: Validation) -> str:
    """Say what the verdict leaves out."""
    sentences = [f"Not checked: {'; '.join(validation.not_checked)}."] if validation.not_checked else []
    if validation.period == "day" and len(validation.screenlines):
        sentences.append("A screenline's own mark judges it as one count.")
    return " ".join(sentences)


def _verdict(validation: Validation, marked: pd.DataFrame) -> str:
    if len(marked):
        criteria = f"{len(marked)} criteri{'a' if len(marked) > 1 else 'on'}"
        return (
            f"The model meets {marked.passed.sum()} of the {criteria} that could be checked ({marked.source.iloc[0]})."
        )
    if validation.period:
        return "There is no verdict, as no criterion for this period applies to these data."
    return "There is no verdict, as the counted period was not given. Validate again, with 'hour' or 'day'."


def _cards(validation: Validation) -> list[Card]:
    """Return how many of each kind pass, and then the counts' statistics."""
    kinds = {
        "Counts": validation.links.get("passed"),
        "Turns": validation.turns.get("passed"),
        "Screenlines": validation.screenlines.get("passed"),
        "Journey times": validation.journey_times.within,
    }
    cards = [
        Card(f"{kind} that pass", f"{passed.sum():,} of {len(passed):,}")
        for kind, passed in kinds.items()
        if passed is not None and len(passed)
    ]
    counts = validation.links if len(validation.links) else validation.turns
    if len(counts):
        totals = fit_statistics(counts.modelled, counts["count"])
        cards += [
            Card("Typical error (%RMSE)", figure(totals["rmse_percent"], ".1f", "%"), "of the mean count"),
            Card(
                "Total flow", figure(totals["error_percent"], "+.1f", "%"), f"against {counted(len(counts), 'count')}"
            ),
            Card("R²", figure(totals["r_squared"], ".2f"), f"slope {figure(totals['slope'], '.2f')}"),
        ]
    else:
        routes = validation.journey_times
        for kind in ("observed", "modelled"):
            cards.append(Card(f"Minutes {kind}", fixed(routes[kind].sum(), 1), "on all routes"))
    return cards[:_CARDS]


def _shade(kind: str, *, passed: bool | None) -> Shade:
    if passed is None:
        return Shade(kind, INK, -np.inf, np.inf)
    return Shade(f"{kind} that {'passes' if passed else 'fails'}", PASSES if passed else FAILS, -np.inf, np.inf)


def _route_trail(route: pd.Series, points: pd.DataFrame, places: Places) -> Trail:
    lines = [f"It {'passes' if route.within else 'FAILS'}."]
    lines += [f"Observed: {route.observed:.1f} minutes", f"Modelled: {route.modelled:.1f} minutes"]
    return Trail(route.route, lines, places.rows(points.link[1:]), _shade("journey time", passed=route.within))


def _screenline_trails(validation: Validation, counts: pd.DataFrame, places: Places) -> list[Trail]:
    """Return a line through the counts of each screenline, in their order along its longer side."""
    trails = []
    for name, own in counts.groupby(screenline_names(counts)):
        row = validation.screenlines.loc[name]
        spread = shapely.get_coordinates(own.point.to_numpy())
        across = own.point.iloc[np.argsort(spread[:, np.ptp(spread, axis=0).argmax()], kind="stable")]
        shade = _shade("screenline", passed=row.get("passed"))
        trails.append(Trail(str(name), _group_lines(row), places.rows(own.ids.sum()), shade, list(across)))
    return trails


def _group_lines(row: pd.Series) -> list[str]:
    mark = [f"It {'passes' if row.passed else 'FAILS'}."] if "passed" in row else []
    return [*mark, counted(int(row.counts), "count"), f"Error: {figure(row.error_percent, '+.1f', '%')}"]


def _group_listings(validation: Validation, counts: pd.DataFrame, places: Places) -> dict[str, Listing]:
    """List each kind of group of counts, with where each group lies."""
    links = counts[~counts.is_turn]
    groupings = {
        "Screenlines": (validation.screenlines, counts, screenline_names(counts)),
        "Volume groups": (validation.groups, links, volume_groups(links["count"], validation.period)),
        "Link types": (validation.link_types, links, links.link_type.fillna("")),
        "Classes": (validation.classes, links, links["class"].replace("", ALL_VEHICLES)),
    }
    listings = {}
    for title, (statistics, own, group) in groupings.items():
        if statistics.empty or list(statistics.index) == [ALL_VEHICLES]:
            continue
        rows = statistics.sort_values("passed", kind="stable") if "passed" in statistics else statistics
        where = [
            places.group(name or title, own.ids[group == name].sum(), _group_lines(row))
            for name, row in rows.iterrows()
        ]
        listings[title] = Listing(
            "", [name or "none" for name in rows.index], where, _statistics(rows, validation.period)
        )
    return listings


def _statistics(rows: pd.DataFrame, period: str | None) -> list[Column]:
    return [
        *([marks("Mark", rows.passed)] if "passed" in rows else []),
        numbers("Error", rows.error_percent, 1, signed=True, unit="%"),
        numbers("%RMSE", rows.rmse_percent, 1),
        numbers("Counts", rows.counts, 0),
        vehicles("Counted vehicles", rows.counted),
        vehicles("Modelled vehicles", rows.modelled),
        numbers("Slope", rows.slope, 2),
        numbers("R²", rows.r_squared, 2),
        *([] if period == "day" else [numbers("GEH under 5", 100 * rows.geh_under_5, 0, unit="%")]),
    ]


def _route_listing(routes: pd.DataFrame, trails: list[Trail]) -> Listing:
    columns = [
        marks("Mark", routes.within),
        numbers("Observed", routes.observed, 1),
        numbers("Modelled", routes.modelled, 1),
        numbers("Of which at junctions", routes.at_junctions, 1),
        numbers("Error", routes.error, 1, signed=True),
        numbers("Error, %", routes.percent, 0, signed=True, unit="%"),
        numbers("km", routes.km, 1),
        words("Class", routes["class"]),
    ]
    places = [
        {"measure": _MEASURE, "title": trail.title, "lines": trail.lines, "links": trail.links} for trail in trails
    ]
    return Listing("Route", list(routes.route), places, columns)


def _time_against_distance(points: pd.DataFrame) -> Figure:
    """Plot one route. The modelled line steps up at each junction that delays it."""
    picture, axes = chart(4.4, 3.1)
    arriving_and_leaving = np.column_stack([points.modelled - points.at_junction, points.modelled]).ravel()
    axes.plot(np.repeat(points.km.to_numpy(), 2), arriving_and_leaving, color=GAIN, linewidth=2, label="modelled")
    timed = points.dropna(subset="observed")
    axes.plot(timed.km, timed.observed, "o--", color=INK, linewidth=1, markersize=4, label="observed")
    axes.fill_between(
        timed.km, 0.85 * timed.observed, 1.15 * timed.observed, color=ROAD, alpha=0.4, linewidth=0, label="within 15%"
    )
    axes.set(xlabel="Kilometres from the start", ylabel="Minutes")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.legend(frameon=False, loc="best")
    return picture
