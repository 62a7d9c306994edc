"""What the map can show: the figures of each link, and the ways to draw them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.data.units import HOURS
from aeq_cmm.studies.analysis.result import Result, class_flows, record_of
from aeq_cmm.studies.views.bands import CHANGE, DELAY, GAIN, LOAD, LOSS, PLAIN, SELECTED, Shade, Subject
from aeq_cmm.studies.views.page.packing import packed

_KEY = ["link_id", "direction"]
_SLOWER = (Shade("less delay", LOSS, -np.inf, 0.0), Shade("more delay", GAIN, 0.0, np.inf))


class Units(NamedTuple):
    """The names for a sum of times and for one trip's, and what turns the model's times into them."""

    total: str = "vehicle-time"
    short: str = "units of time"
    to_total: float = 1.0
    to_short: float = 1.0


class Measures:
    """The first `told` columns are in a link's tip, and the `listed` in the table. The first measure opens."""

    def __init__(self, subject: Subject) -> None:
        self._links, self.columns, self._measures = subject.links, dict[str, pd.Series](), list[dict[str, Any]]()
        links, last = subject.links, subject if isinstance(subject, Result) else subject.b
        hours = HOURS.get(subject.time_unit or "")
        self.units = units = Units("vehicle-hours", "minutes", hours, 60 * hours) if hours else Units()
        delay = f"Delay, {units.total}"
        if isinstance(subject, Result):
            self.columns |= {"Vehicles": links.flow, "PCE": links.pce, "Volume / capacity": links.voc}
            self.columns |= {f"Time, {units.short}": links.time * units.to_short, delay: self._delay("")}
            self.told, self.listed = len(self.columns), list(self.columns)
            self.columns["Time over free-flow time"] = (links.time / links.free_flow_time).fillna(1.0)
            self._add("Volume over capacity", "Vehicles", LOAD, "Volume / capacity")
            self._add("Flow", "Vehicles", PLAIN)
            self._add("Delay", delay, DELAY, "Time over free-flow time")
        else:
            self.columns |= {"Vehicles in A": links.flow_a, "Vehicles in B": links.flow_b}
            self.columns |= {"Difference": links.flow_difference, "Percent": links.percent, "GEH": links.geh}
            self.columns |= {"Volume / capacity in A": links.voc_a, "Volume / capacity in B": links.voc_b}
            self.columns[f"Change in {delay.lower()}"] = self._delay("_b") - self._delay("_a")
            self.told, self.listed = len(self.columns), [*list(self.columns)[:4], "Volume / capacity in B"]
            self._add("Change in flow", "Difference", CHANGE, least=1e-4 * links.flow_a.max())
            self._add("Change in delay", f"Change in {delay.lower()}", _SLOWER, least=1e-4 * self._delay("_a").max())
            for side in "AB":
                most = max(links.flow_a.max(), links.flow_b.max())
                self._add(
                    f"Volume over capacity in {side}", f"Vehicles in {side}", LOAD, f"Volume / capacity in {side}", most
                )
        where, flows = "" if last is subject else " in B", class_flows(last)
        cores = {name: list(user_class.core_totals) for name, user_class in record_of(last).classes.items()}
        parts = [*(cores if len(cores) > 1 else ()), *(core for own in cores.values() if len(own) > 1 for core in own)]
        for name in flows.columns.intersection(parts):
            self._add_flow(f"Class {name}{where}", last.links[_KEY].assign(flow=flows[name]), PLAIN)
        for name, selected in last.select_links().items():
            self._add_flow(f"Select link {name}{where}", selected, SELECTED)

    def data(self) -> dict[str, Any]:
        """For the script."""
        columns = [[label, packed(values)] for label, values in self.columns.items()]
        return {"columns": columns, "told": self.told, "measures": self._measures}

    def _add_flow(self, label: str, flows: pd.DataFrame, shades: tuple[Shade, ...]) -> None:
        self.columns[f"{label}, vehicles"] = self._links[_KEY].merge(flows[[*_KEY, "flow"]], how="left").flow.fillna(0)
        self._add(label, f"{label}, vehicles", shades)

    def _add(self, label: str, width: str, shades: tuple[Shade, ...], colour: str = "", least: float = 0.0) -> None:
        """The widest band stands for at least `least`, so that mere rounding is not magnified."""
        places = list(self.columns)
        self._measures.append(
            {
                "label": label,
                "width": places.index(width),
                "colour": places.index(colour or width),
                "full": max(float(self.columns[width].abs().max()), float(least)) or 1.0,
                "shades": [[shade.label, shade.colour, min(shade.high, 1e38)] for shade in shades],
            }
        )

    def _delay(self, side: str) -> pd.Series:
        flow, time, free = (self._links[name + side] for name in ("flow", "time", "free_flow_time"))
        return (flow * (time - free)).fillna(0.0) * self.units.to_total
