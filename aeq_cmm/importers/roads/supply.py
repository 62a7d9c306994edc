"""The fields that an assignment reads: time, capacity, delay parameters, toll and preload."""

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.wording import counted
from aeq_cmm.importers.roads.mapping import IMPORTED_FUNCTIONS, of_one_mode
from aeq_cmm.importers.roads.road_types import numbers_of_type, of_type, refuse_lacking, road_types
from aeq_cmm.importers.roads.source import Mapped, Source, logger
from aeq_cmm.importers.roads.units import kmh_per_unit, minutes_per_unit

UNLIMITED = 1e6  # the capacity of a connector that has none
ALPHA, BETA = 0.15, 4.0  # the default BPR parameters
_DEFAULTS = {"speed": (50.0, " km/h"), "lane_capacity": (1800.0, " a lane")}
_FUNCTION_NAMES = {"0": "BPR", "1": "CONICAL", "CONIC": "CONICAL"} | {name: name for name in IMPORTED_FUNCTIONS}
_CLEARLY_STEADIER = 0.5  # One reading of capacities wins if its scatter within road types is under this share.


class SupplyReader:
    """Reads the supply of each direction. Gaps are filled on every link, but reported only where cars may drive."""

    def __init__(self, source: Source, metres: Floats, is_connector: Bools, is_two_way: Bools) -> None:
        self._source, self._metres, self._is_connector = source, metres, is_connector
        self._is_two_way = is_two_way
        self._types = road_types(source)
        self._minutes = minutes_per_unit(source, metres)
        self._kmh = kmh_per_unit(source, gives_times=not (source.link.numbers("time") > 0).all())
        self.functions = _delay_functions(source)  # [link]
        self._is_by_lane = _capacity_is_for(source) == "lane"

    def read(self, link: Mapped, needed: Bools) -> pd.DataFrame:
        """Return the fields of one direction, which cars may use on the `needed` links."""
        lacking: dict[str, Bools] = {}

        def filled(values: Floats, is_used: Bools, key: str, column: str) -> Floats:
            """Replace each NaN with the median of the link's road type, or failing that with a usual value."""
            default, unit = _DEFAULTS[key]
            median = pd.Series(values).groupby(self._types).transform("median").to_numpy()
            missing = np.isnan(values) & is_used & needed
            finding = f"there is no {link.named(column)} above 0"
            link.warn(missing & ~np.isnan(median), finding, "They take the median of their road type.")
            if self._source.has_defaults:
                link.warn(missing & np.isnan(median), finding, f"They take {default:,g}{unit}.")
            else:
                lacking[key] = missing & np.isnan(median)
            return np.where(np.isnan(values), np.nan_to_num(median, nan=default), values)

        # Tools write 0 for a time that is yet to be worked out.
        kmh = self._own_or_types(link, "speed", "speed") * self._kmh
        stated_time = link.numbers("time") * self._minutes
        stated_time[(stated_time == 0) & (self._metres > 0) & (kmh > 0)] = np.nan
        is_untimed = np.isnan(stated_time)
        if is_untimed.any():
            logger.info(
                "%s are length over speed.", "Free-flow times" if is_untimed.all() else "Times that are missing"
            )
        time = np.where(is_untimed, 0.06 * self._metres / filled(kmh, is_untimed, "speed", "speed"), stated_time)
        is_instant = is_untimed & (self._metres == 0) & ~self._is_connector & needed
        link.warn(is_instant, f"{link.named('length')} is 0", "They take no time. If that is wrong, empty the cells.")

        lanes = self._own_or_types(link, "lanes", "lanes")
        lane_count = np.nan_to_num(lanes, nan=1.0)
        own = _above_zero(self._one_way(link, "capacity")) * (lane_count if self._is_by_lane else 1.0)
        capacity = np.where(np.isnan(own), _above_zero(link.numbers("total_capacity")), own)
        goes_by_lane = np.isnan(capacity) | (self._is_by_lane & ~np.isnan(own))
        capacity = np.where(np.isnan(capacity), numbers_of_type(self._source, "lane_capacity") * lane_count, capacity)
        is_unlimited = self._is_connector & np.isnan(capacity)
        link.warn(
            is_unlimited & needed,
            "a connector has no capacity above 0",
            f"They get {UNLIMITED:,.0f}, so they never fill up.",
        )
        link.warn(np.isnan(lanes) & goes_by_lane & ~is_unlimited & needed, "there are no lanes", "They count as one.")
        by_lane = filled(capacity / lane_count, ~is_unlimited, "lane_capacity", "capacity")
        capacity = np.where(is_unlimited, UNLIMITED, np.where(np.isnan(capacity), by_lane * lane_count, capacity))
        refuse_lacking(self._source, lacking)

        fields = {"free_flow_time": time, "capacity": capacity, "speed": kmh, "lanes": link.numbers("lanes")}
        fields["lanes"] = np.where(np.isnan(lanes), fields["lanes"], lanes)
        fields["toll"] = np.nan_to_num(link.numbers("toll"))
        for key in link.columns:
            if of_one_mode(key)[1] == "toll":
                fields[key] = np.where(np.isnan(link.numbers(key)), fields["toll"], link.numbers(key))
        if "preload" in link:
            fields["preload"] = np.nan_to_num(self._one_way(link, "preload"))
        return pd.DataFrame(fields | self._parameters(link, needed))

    def _one_way(self, link: Mapped, key: str) -> Floats:
        """Return a column's value for one direction, which is half of any that is a total of both."""
        is_total = self._is_two_way & (key in (self._source.mapping.two_way_totals or ()))
        return link.numbers(key) / np.where(is_total, 2, 1)

    def _own_or_types(self, link: Mapped, column: str, key: str) -> Floats:
        own = _above_zero(self._one_way(link, column))
        return np.where(np.isnan(own), numbers_of_type(self._source, key), own)

    def _parameters(self, link: Mapped, needed: Bools) -> dict[str, Floats]:
        """Return alpha and beta, if any link has its own."""
        fields = {}
        usual = []
        for key, default in (("alpha", ALPHA), ("beta", BETA)):
            own = link.numbers(key)
            values = np.where(np.isnan(own), numbers_of_type(self._source, key), own)
            has_no_usual_value = self.functions.isin(["CONICAL", "INRETS"] if key == "alpha" else ["CONICAL"])
            lacks_one = np.isnan(values) & needed & has_no_usual_value.to_numpy()
            link.refuse(lacks_one, f"there is no {key}", "Their delay function needs one.")
            if np.isnan(values).all():
                usual.append(f"{key} {default:g}")
            else:
                link.warn(np.isnan(values) & needed, f"there is no {key}", f"They take {default:g}.")
                fields[key] = np.nan_to_num(values, nan=default)
        if usual:
            logger.warning(
                "Delay is %s with the usual %s, as the files have none. Set yours in aeq_cmm.yml or in the mapping.",
                " and ".join(self.functions.unique()),
                " and ".join(usual),
            )
        return fields


def _delay_functions(source: Source) -> pd.Series:
    """Return each link's delay function: the mapping's for all, or else the link's own, its road type's, or BPR."""
    link = source.link
    if source.mapping.vdf:
        return pd.Series(source.mapping.vdf, pd.RangeIndex(len(link)), object)
    labels = link.labels("vdf").str.upper()
    own = labels.map(_FUNCTION_NAMES)
    if (is_unknown := (labels != "") & own.isna()).any():
        finding = f"{link.named('vdf')} is none of {', '.join(IMPORTED_FUNCTIONS)}, 0 for BPR or 1 for conical"
        link.refuse(is_unknown, finding, "Mend it, or choose one function for all links, as 'vdf' in the mapping.")
    of_road_type = of_type(source, "vdf").astype(object)
    functions = own.astype(object).where(own.notna(), of_road_type.where(of_road_type.notna(), "BPR"))
    if (own.notna() & (own != "BPR")).any():
        counts = (f"{name} on {counted(count, 'link')}" for name, count in functions.value_counts().items())
        logger.warning("Delay is %s, as %s says.", " and ".join(counts), link.named("vdf"))
    return functions


def _above_zero(values: Floats) -> Floats:
    return np.where(values > 0, values, np.nan)


def _capacity_is_for(source: Source) -> str:
    """Decide whether the column of capacities is for a lane or a link, from how it grows with the lanes."""
    link, usual = source.link, source.usual_capacity
    if source.mapping.capacity_is_for or "capacity" not in link:
        return source.mapping.capacity_is_for or usual
    capacity, lanes = _above_zero(link.numbers("capacity")), _above_zero(link.numbers("lanes"))
    logs = pd.DataFrame({"lane": np.log(capacity), "link": np.log(capacity / lanes)}).dropna()
    scatter = (logs - logs.groupby(road_types(source)).transform("median")).abs().mean()
    other = "link" if usual == "lane" else "lane"
    column = link.named("capacity")
    if not scatter[other] < _CLEARLY_STEADIER * scatter[usual] - 1e-9:
        meaning = "one lane" if usual == "lane" else "all the lanes of one direction"
        sentence = f"{column} is read as that of {meaning}, and must be for the period of the demand."
        is_doubtful = not source.has_defaults and bool((lanes > 1).any())
        source.guess("capacity_is_for", usual, sentence, changes_flows=is_doubtful)
        return usual
    if other == "link":
        sentence = f"{column} is read as the total of the whole link, as within a road type it grows with the lanes."
    else:
        sentence = f"{column} is read as the total of the whole link, yet it stays the same as lanes are added."
    source.guess("capacity_is_for", "link", sentence)
    return "link"
