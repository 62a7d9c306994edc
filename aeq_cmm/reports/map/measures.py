"""What the map can show: the figures of each link, and the ways to draw them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.units import HOURS
from aeq_cmm.reports.bands import CHANGE, DELAY, GAIN, LOAD, LOSS, PLAIN, SELECTED, SHARE, Shade, Subject
from aeq_cmm.reports.map.payload import packed
from aeq_cmm.reports.map.places import Spots
from aeq_cmm.reports.map.rows import SIDES, MapRows
from aeq_cmm.results.comparison import compared_results
from aeq_cmm.results.result import Result, inside

_FAINT = (Shade("vehicles", "#b4bcc4", -np.inf, np.inf),)
_THINNING = 3  # how many times narrower the flows are under circles
_DELAY_CHANGE = (Shade("less delay", LOSS, -np.inf, 0.0), Shade("more delay", GAIN, 0.0, np.inf))


class Units(NamedTuple):
    """The units in which the page shows times, and the factors that convert the model's times to them."""

    total: str = "vehicles × units of time"  # the unit of a sum over vehicles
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
        rows: For each result, where its links lie on the map.
        flow_columns: For each result, by class, the position of the column of its vehicles. The class '' is all.
        load_columns: For each result, the positions of its `voc`, and of its `pce` if those are not just its vehicles.
    """

    def __init__(self, subject: Subject) -> None:
        self._links = subject.links
        self._measures: list[dict[str, Any]] = []
        self._field_count = 0  # the answer on a link lists this many of the first columns
        self.load_columns: list[dict[str, int]] = []
        self.columns: dict[str, pd.Series] = {}
        self.listed: list[str] = []
        hours = HOURS.get(subject.time_unit or "")
        self.units = Units("vehicle-hours", "minutes", hours, 60 * hours) if hours else Units()
        results = [subject] if isinstance(subject, Result) else compared_results(subject)
        self.rows = [MapRows(subject, result) for result in results]
        self._has_equivalents = any(not np.allclose(each.links.pce, each.links.flow, rtol=1e-4) for each in results)
        capacities = [
            rows.on_map(inside(result).inputs.capacity) for rows, result in zip(self.rows, results, strict=True)
        ]
        if isinstance(subject, Result):
            self._add_result_measures(capacities[0])
        else:
            self._add_comparison_measures(capacities)
        self.flow_columns = [{"": side} | self._add_partial_flows(result, side) for side, result in enumerate(results)]

    def add_spots(self, spots: Spots, *, first: bool = False) -> None:
        """Add a measure that draws circles over faint flows, which are those of the last result."""
        self._add(spots.label, list(self.columns)[self.flow_columns[-1][""]], _FAINT)
        measure = self._measures.pop()
        measure |= {"spots": spots.data(), "full": measure["full"] * _THINNING}
        self._measures.insert(0 if first else len(self._measures), measure)

    def add_zone_traffic(self, label: str, side: int, links: pd.DataFrame) -> None:
        """Add a measure for a zone's `flow` on the links of one result, coloured by its `share`."""
        flow, share = f"{label}, vehicles", f"{label}, share of all"
        self.columns[flow] = self.rows[side].on_map(links.flow).fillna(0)
        self.columns[share] = self.rows[side].on_map(links.share).fillna(0)
        self._add(label, flow, SHARE, share)
        self._measures[-1]["side"] = side

    def data(self) -> dict[str, Any]:
        """Return the columns and measures in the form that the page's script reads."""
        columns = [[label, packed(values)] for label, values in self.columns.items()]
        return {"columns": columns, "told": self._field_count, "measures": self._measures}

    def _add_result_measures(self, capacity: pd.Series) -> None:
        links = self._links
        delay_label = f"Delay, {self.units.total}"
        self.columns["Vehicles"] = links.flow
        self._add_load("", links.pce, capacity, links.voc)
        self.columns |= {f"Time, {self.units.short}": links.time * self.units.to_short, delay_label: self._delay("")}
        self._field_count = len(self.columns)
        self.listed = list(self.columns)
        self.columns["Time over free-flow time"] = (links.time / links.free_flow_time).fillna(1.0)
        self._add("Volume over capacity", "Vehicles", LOAD, "Volume / capacity")
        self._add("Flow", "Vehicles", PLAIN)
        self._add("Delay", delay_label, DELAY, "Time over free-flow time")

    def _add_comparison_measures(self, capacities: list[pd.Series]) -> None:
        links = self._links
        delay_label = f"Change in delay, {self.units.total}"
        self.columns |= {
            "Vehicles before": links.flow_a,
            "Vehicles after": links.flow_b,
            "Change in vehicles": links.flow_difference,
            "Change, %": links.percent,
        }
        self.listed = list(self.columns)
        for word, letter, capacity in zip(SIDES, "ab", capacities, strict=True):
            load = self._add_load(f" {word}", links[f"pce_{letter}"], capacity, links[f"voc_{letter}"])
            self.columns[f"Time {word}, {self.units.short}"] = links[f"time_{letter}"] * self.units.to_short
        self.listed += load if self._has_equivalents else load[-1:]
        self.columns |= {delay_label: self._delay("_b") - self._delay("_a"), "GEH": links.geh}
        self._field_count = len(self.columns)
        self._add("Change in flow", "Change in vehicles", CHANGE, min_full=1e-4 * links.flow_a.max())
        self._add("Change in delay", delay_label, _DELAY_CHANGE, min_full=1e-4 * self._delay("_a").max())
        largest_flow = max(links.flow_a.max(), links.flow_b.max())
        for word in SIDES:
            label = f"Volume over capacity {word}"
            self._add(label, f"Vehicles {word}", LOAD, f"Volume / capacity {word}", min_full=largest_flow)

    def _add_load(self, when: str, pce: pd.Series, capacity: pd.Series, voc: pd.Series) -> list[str]:
        """Add one result's ratio, with the car equivalents and the capacity that give it. Return their labels."""
        columns = {f"Car equivalents{when}": pce} if self._has_equivalents else {}
        columns |= {f"Capacity{when}": capacity, f"Volume / capacity{when}": voc}
        first = len(self.columns)
        self.columns |= columns
        self.load_columns.append({"voc": len(self.columns) - 1} | ({"pce": first} if self._has_equivalents else {}))
        return list(columns)

    def _add_partial_flows(self, result: Result, side: int) -> dict[str, int]:
        """Add the flows of the classes and of a class's cores, where there are several, and of each select link.

        Return the position of each class's column.
        """
        suffix = f" {SIDES[side]}" if len(self.rows) > 1 else ""
        flows = inside(result).class_flows()
        classes = inside(result).record.classes
        positions = {}
        for name, user_class in classes.items():
            if len(classes) > 1 and name in flows:
                positions[name] = len(self.columns)
                self._add_flow(f"Class {name}{suffix}", side, flows[name], PLAIN, name)
            cores = flows.columns.intersection(list(user_class.core_totals))
            for core in cores if len(cores) > 1 else ():  # Routes are kept by class, so its class answers for a core.
                self._add_flow(f"Class {core}{suffix}", side, flows[core], PLAIN, name)
        for name, selected in result.select_links().items():
            self._add_flow(f"Select link {name}{suffix}", side, selected.flow, SELECTED)
        return positions

    def _add_flow(
        self, label: str, side: int, flow: pd.Series, shades: tuple[Shade, ...], class_name: str = ""
    ) -> None:
        """Add a measure for a flow on the links of one result."""
        column = f"{label}, vehicles"
        self.columns[column] = self.rows[side].on_map(flow).fillna(0)
        self._add(label, column, shades)
        self._measures[-1] |= {"group": class_name, "side": side}

    def _add(
        self, label: str, width_column: str, shades: tuple[Shade, ...], colour_column: str = "", min_full: float = 0.0
    ) -> None:
        """Add a measure. A band of full width stands for at least `min_full`, so that rounding is not magnified."""
        labels = list(self.columns)
        self._measures.append(
            {
                "label": label,
                "group": "",  # the class that answers are about while it is shown, if that is only one
                "width": labels.index(width_column),
                "colour": labels.index(colour_column or width_column),
                "full": max(float(self.columns[width_column].abs().max()), float(min_full)) or 1.0,
                "signed": shades in {CHANGE, _DELAY_CHANGE},
                "shades": [[shade.label, shade.colour, min(shade.high, 1e38)] for shade in shades],
            }
        )

    def _delay(self, suffix: str) -> pd.Series:
        """Return the total delay on each link, from the columns whose names end in `suffix`."""
        flow, time, free_flow_time = (self._links[name + suffix] for name in ("flow", "time", "free_flow_time"))
        return (flow * (time - free_flow_time)).fillna(0.0) * self.units.to_total
