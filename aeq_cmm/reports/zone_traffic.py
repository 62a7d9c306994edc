"""A selected zone's traffic on the page: a measure on the map, and the roads that carry most of it."""

from typing import Any

from aeq_cmm.reports.bands import Subject
from aeq_cmm.reports.listing import Listing, link_column, numbers, vehicles
from aeq_cmm.reports.map.measures import Measures
from aeq_cmm.reports.map.roads import main_roads
from aeq_cmm.reports.map.rows import SIDES
from aeq_cmm.results.result import Result
from aeq_cmm.results.select_zone import ZoneTraffic

_ROADS_LISTED = 10


def zone_traffic_view(subject: Subject, traffic: ZoneTraffic, measures: Measures) -> dict[str, Any]:
    """Add a zone's measure to the map, and return what `assets/report.html` shows."""
    side = 0 if isinstance(subject, Result) or traffic.result is subject.a else 1
    label = f"Traffic of zone {traffic.name}" + ("" if isinstance(subject, Result) else f" {SIDES[side]}")
    measures.add_zone_traffic(label, side, traffic.links)
    rows = measures.rows[side]
    flow = rows.on_map(traffic.links.flow).fillna(0.0).to_numpy()
    roads = main_roads(subject.links, flow, _ROADS_LISTED)
    links = traffic.links.iloc[[rows.link[road.top] for road in roads]]
    places = []
    for road, link in zip(roads, links.itertuples(), strict=True):
        figures = f"{link.flow:,.0f} of its {link.total_flow:,.0f} vehicles ({link.share:.0%}) are the zone's."
        places.append({"measure": label, "title": road.title, "lines": [figures], "links": road.rows})
    columns = [
        link_column(links),
        vehicles("Leaving", links.leaving),
        vehicles("Arriving", links.arriving),
        vehicles("All vehicles", links.total_flow),
        numbers("The zone's share", 100 * links.share, 0, unit="%"),
    ]
    listed = Listing("Road", [road.title for road in roads], places, columns)
    place = {"measure": label, "title": label, "lines": traffic.sentences}
    return {"label": label, "sentences": traffic.sentences, "place": place, "roads": listed}
