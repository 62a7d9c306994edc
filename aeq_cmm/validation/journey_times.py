"""Observed journey times, set against a result's times on links and at junctions."""

import logging
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.common.units import HOURS
from aeq_cmm.common.wording import counted, spelt
from aeq_cmm.project.network import read_imported_ids
from aeq_cmm.results.contents import Contents
from aeq_cmm.results.junctions import Junctions
from aeq_cmm.validation.places import LinkFinder, UnusableError
from aeq_cmm.validation.survey_routes import SurveyRoute, find_route, read_survey
from aeq_cmm.validation.vehicles import Vehicles

_SHARE, _MINUTES = 0.15, 1.0  # A time fits if it is within the larger of these.
_ROUTE_COLUMNS = ["route", "class", "km", "observed", "modelled", "at_junctions", "error", "percent", "within"]
_POINT_COLUMNS = ["route", "node_id", "km", "observed", "modelled", "at_junction", "link"]
_logger = logging.getLogger("aeq_cmm")


class JourneyTimes(NamedTuple):
    """A survey against a result, in minutes. `Validation` describes the tables."""

    routes: pd.DataFrame
    points: pd.DataFrame
    left_out: pd.DataFrame


def no_journey_times() -> JourneyTimes:
    """Return the tables with no rows."""
    return JourneyTimes(
        *(pd.DataFrame(columns=names) for names in (_ROUTE_COLUMNS, _POINT_COLUMNS, ["route", "reason"]))
    )


def compare_journey_times(source: pd.DataFrame | PathLike, result: Contents, junctions: Junctions) -> JourneyTimes:
    """Time each route of a survey in the model. Routes that cannot be used are listed, and logged as a warning."""
    if result.time_unit is None:
        raise InputError(
            f"'{result.name}' does not say what unit its times are in, which journey times need. "
            "Set 'time_unit' under 'assignment', and run it again."
        )
    survey = read_survey(source, result.time_unit)
    timer = _Timer(result, junctions, 60 * HOURS[result.time_unit])
    routes, points, reasons = [], [], []
    for name, rows in survey.frame.groupby("route", sort=False):
        try:
            class_name, profile = timer.profile(rows)
        except UnusableError as reason:
            reasons.append((name, str(reason)))
            continue
        end = profile.iloc[-1]
        routes.append((name, class_name, end.km, end.observed, end.modelled, profile.at_junction.sum()))
        points.append(profile.assign(route=name))

    lines = "".join(f"\n- route '{name}' {reason}" for name, reason in reasons)
    if not routes:
        raise InputError(f"{survey.subject} has no route that can be used.{lines}")
    if lines:
        _logger.warning("%s has %s that cannot be used:%s", survey.subject, counted(len(reasons), "route"), lines)
    table = pd.DataFrame(routes, columns=_ROUTE_COLUMNS[:6])
    error = table.modelled - table.observed
    allowed = np.maximum(_SHARE * table.observed, _MINUTES)
    table = table.assign(error=error, percent=100 * error / table.observed, within=error.abs() <= allowed + 1e-9)
    all_points = pd.concat(points, ignore_index=True)[_POINT_COLUMNS]
    return JourneyTimes(table, all_points, pd.DataFrame(reasons, columns=["route", "reason"]))


class _Timer:
    """Drives routes through a result."""

    def __init__(self, result: Contents, junctions: Junctions, minutes_per_unit: float) -> None:
        self._links = result.links
        self._junctions = junctions
        self._minutes_per_unit = minutes_per_unit
        self._finder = LinkFinder(result.links)
        self._ids = read_imported_ids(result.saved.folder)._replace(meant="imported")
        self._classes = list(result.record.classes)
        self._usual_class = next(iter([*Vehicles(result).car_classes, *self._classes]), "")
        self._closed: dict[str, set[int]] = {}  # by class, the rows of the links that it cannot use
        for name in {self._usual_class, *self._classes}:
            self._closed[name] = set(np.flatnonzero(result.closed_to(name)).tolist())

    def profile(self, rows: pd.DataFrame) -> tuple[str, pd.DataFrame]:
        """Return a route's class, and a row for each of its nodes. The time at a node includes its junction's."""
        class_name = self._class_of(rows)
        route = find_route(rows, self._finder, self._ids, self._closed[class_name])
        links = self._links.iloc[route.links]
        at_junction = np.array([0.0, *self._delays(route, class_name), 0.0]) * self._minutes_per_unit
        on_link = np.append(0.0, links.time) * self._minutes_per_unit
        columns = {
            "node_id": np.append(links.a_node.iloc[0], links.b_node),
            "km": np.append(0.0, links.distance_m).cumsum() / 1000,
            "observed": [route.minutes.get(point, np.nan) for point in range(len(links) + 1)],
            "modelled": (on_link + at_junction).cumsum(),
            "at_junction": at_junction,
            "link": np.append(0, links.link_id * links.direction),
        }
        return class_name, pd.DataFrame(columns)

    def _class_of(self, rows: pd.DataFrame) -> str:
        named = {spelt(text, self._classes) for text in rows["class"] if text.casefold() not in {"", "all"}}
        if None in named:
            raise UnusableError(f"names a class that is not one of: {', '.join(self._classes)}")
        if len(named) > 1:
            raise UnusableError("names several classes: give each its own route")
        return str(named.pop()) if named else self._usual_class

    def _delays(self, route: SurveyRoute, class_name: str) -> list[float]:
        """Return the time that is lost at each movement, and refuse a route that the class cannot drive."""
        links = self._links.iloc[route.links]
        for row, link_id in zip(route.links, links.link_id, strict=True):
            if row in self._closed[class_name]:
                raise UnusableError(f"uses link {link_id}, which is closed to {class_name or 'traffic'}")
        movements = list(pairwise((links.link_id * links.direction).tolist()))
        for index, movement in enumerate(movements):
            if self._junctions.is_banned(class_name, movement):
                nodes = links.a_node.iloc[index], links.b_node.iloc[index], links.b_node.iloc[index + 1]
                raise UnusableError(f"makes the banned turn {' > '.join(map(str, nodes))}")
        return [self._junctions.delay(class_name, movement) for movement in movements]
