"""What the map can show: the figures of each link, and the ways to draw them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.data.units import HOURS
from aeq_cmm.studies.analysis.result import Result, class_flows, record_of
from aeq_cmm.studies.views.bands import CHANGE, DELAY, GAIN, LOAD, LOSS, PLAIN, SELECTED, Shade, Subject
from aeq_cmm.studies.views.page.packing import packed

_KEY = ["link_id", "direction"]
_DELAY_CHANGE = (Shade("less delay", LOSS, -np.inf, 0.0), Shade("more delay", GAIN, 0.0, np.inf))


class Units(NamedTuple):
    """The units in which the page shows times, and the factors that convert the model's times to them."""

    total: str = "vehicle-time"  # the unit of a sum over vehicles
    short: str = "units of time"  # the unit of one trip's time
    to_total: float = 1.0
    to_short: float = 1.0


class Measures:
    """The columns of link values, and the *measures*, each of which draws some columns on the map.

    The map opens with the first measure.

    Attributes:
        columns: The value on each link, by label.
        listed: The labels of the columns that appear in the table of roads.
        units: The units of the times.
    """

    def __init__(self, subject: Subject) -> None:
        self._links = subject.links
        self._measures: list[dict[str, Any]] = []
        self._tooltip_count = 0  # a link's tooltip shows this many of the first columns
        self.columns: dict[str, pd.Series] = {}
        self.listed: list[str] = []
        hours = HOURS.get(subject.time_unit or "")
        self.units = Units("vehicle-hours", "minutes", hours, 60 * hours) if hours else Units()
        if isinstance(subject, Result):
            self._add_result_measures()
            self._add_partial_flows(subject, "")
        else:
            self._add_comparison_measures()
            self._add_partial_flows(subject.b, " in B")

    def data(self) -> dict[str, Any]:
        """Return the columns and measures in the form that the page's script reads."""
        columns = [[label, packed(values)] for label, values in self.columns.items()]
        return {"columns": columns, "told": self._tooltip_count, "measures": self._measures}

    def _add_result_measures(self) -> None:
        links = self._links
        delay_label = f"Delay, {self.units.total}"
        self.columns |= {
            "Vehicles": links.flow,
            "PCE": links.pce,
            "Volume / capacity": links.voc,
            f"Time, {self.units.short}": links.time * self.units.to_short,
            delay_label: self._delay(""),
        }
        self._tooltip_count = len(self.columns)
        self.listed = list(self.columns)
        self.columns["Time over free-flow time"] = (links.time / links.free_flow_time).fillna(1.0)
        self._add("Volume over capacity", "Vehicles", LOAD, "Volume / capacity")
        self._add("Flow", "Vehicles", PLAIN)
        self._add("Delay", delay_label, DELAY, "Time over free-flow time")

    def _add_comparison_measures(self) -> None:
        links = self._links
        delay_label = f"Change in delay, {self.units.total}"
        self.columns |= {
            "Vehicles in A": links.flow_a,
            "Vehicles in B": links.flow_b,
            "Difference": links.flow_difference,
            "Percent": links.percent,
            "GEH": links.geh,
            "Volume / capacity in A": links.voc_a,
            "Volume / capacity in B": links.voc_b,
            delay_label: self._delay("_b") - self._delay("_a"),
        }
        self._tooltip_count = len(self.columns)
        self.listed = ["Vehicles in A", "Vehicles in B", "Difference", "Percent", "Volume / capacity in B"]
        self._add("Change in flow", "Difference", CHANGE, min_full=1e-4 * links.flow_a.max())
        self._add("Change in delay", delay_label, _DELAY_CHANGE, min_full=1e-4 * self._delay("_a").max())
        largest_flow = max(links.flow_a.max(), links.flow_b.max())
        for side in "AB":
            label = f"Volume over capacity in {side}"
            self._add(label, f"Vehicles in {side}", LOAD, f"Volume / capacity in {side}", min_full=largest_flow)

    def _add_partial_flows(self, result: Result, suffix: str) -> None:
        """Add the flows of the classes and of a class's cores, where there are several, and of each select link."""
        flows = class_flows(result)
        class_cores = {name: list(user_class.core_totals) for name, user_class in record_of(result).classes.items()}
        names = list(class_cores) if len(class_cores) > 1 else []
        for cores in class_cores.values():
            if len(cores) > 1:
                names += cores
        for name in flows.columns.intersection(names):
            self._add_flow(f"Class {name}{suffix}", result.links[_KEY].assign(flow=flows[name]), PLAIN)
        for name, selected_flows in result.select_links().items():
            self._add_flow(f"Select link {name}{suffix}", selected_flows, SELECTED)

    def _add_flow(self, label: str, flows: pd.DataFrame, shades: tuple[Shade, ...]) -> None:
        column = f"{label}, vehicles"
        self.columns[column] = self._links[_KEY].merge(flows[[*_KEY, "flow"]], how="left").flow.fillna(0)
        self._add(label, column, shades)

    def _add(
        self, label: str, width_column: str, shades: tuple[Shade, ...], colour_column: str = "", min_full: float = 0.0
    ) -> None:
        """Add a measure. A band of full width stands for at least `min_full`, so that rounding is not magnified."""
        labels = list(self.columns)
        self._measures.append(
            {
                "label": label,
                "width": labels.index(width_column),
                "colour": labels.index(colour_column or width_column),
                "full": max(float(self.columns[width_column].abs().max()), float(min_full)) or 1.0,
                "shades": [[shade.label, shade.colour, min(shade.high, 1e38)] for shade in shades],
            }
        )

    def _delay(self, suffix: str) -> pd.Series:
        """Return the total delay on each link, from the columns whose names end in `suffix`."""
        flow, time, free_flow_time = (self._links[name + suffix] for name in ("flow", "time", "free_flow_time"))
        return (flow * (time - free_flow_time)).fillna(0.0) * self.units.to_total
