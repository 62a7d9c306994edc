"""What differs between the inputs of two results, link by link and field by field."""

from collections.abc import Iterator, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.assignment.snapshot import CHARGE_TO, COST_TO, FIELD, FUNCTION, OPEN_TO, PARAMETER, unpacked
from aeq_cmm.common.wording import amount, counted, first_few
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.inputs.link_mapping import LinkMapping
from aeq_cmm.results.result import Result, inside
from aeq_cmm.tables.junctions import UNCONTROLLED
from aeq_cmm.tables.turns import CONTROL

_COLUMNS = {"link_id": "Int64", "direction": "Int64", "field": "str", "a": "float64", "b": "float64"}
_STATUS_VALUES = {"added": (np.nan, 1.0), "removed": (1.0, np.nan), "closed": (1.0, 0.0), "opened": (0.0, 1.0)}
_CONTROL_UNITS = {"green": "seconds", "cycle": "seconds", "capacity": "car equivalents an hour"}


class Kind(Enum):
    """What a difference is in. Each value words its `field` in `Comparison.differences`."""

    SETTING = "{name} from {stated[0]} to {stated[1]}"
    CLASS_VALUE = "{name} of {class_name}"
    STATUS = "{status}"
    FUNCTION = "has another delay function"
    LINK_FIELD = "{name}"
    ACCESS = "open to {class_name}"
    COST = "cost to {class_name}"
    TURN_PENALTY = "turn into {to_link} for {class_name}"
    TURN_CONTROL = "turn into {to_link} with {name}"


class Difference(NamedTuple):
    """One input that differs. A value that a result lacks is NaN, and a ban is an infinite penalty."""

    kind: Kind
    a: float = np.nan
    b: float = np.nan
    name: str = ""  # of the setting, value, status or field
    class_name: str = ""
    link_id: int | None = None  # for a turn, the link that it leaves
    direction: int | None = None
    to_link: int = 0  # the signed id of the link that a turn enters
    stated: tuple[object, object] = (None, None)  # a setting's two values, which need not be numbers

    @property
    def is_turn(self) -> bool:
        """Whether it is in a turn's penalty or control."""
        return self.kind in {Kind.TURN_PENALTY, Kind.TURN_CONTROL}

    @property
    def is_ban(self) -> bool:
        """Whether the second result bans a turn to a class."""
        return self.kind is Kind.TURN_PENALTY and self.b == np.inf

    @property
    def signed_id(self) -> int | None:
        """Its link's id, which is negative for BA. None if it is in the whole model."""
        return None if self.link_id is None or self.direction is None else self.link_id * self.direction

    @property
    def place(self) -> str:
        """Its link in words, such as 'link 29 AB'. That is empty if it is in the whole model."""
        return "" if self.link_id is None or self.direction is None else _link_words(self.link_id, self.direction)

    @property
    def field(self) -> str:
        """What differs, in words."""
        to_link = _link_words(abs(self.to_link), self.to_link)
        return self.kind.value.format_map(self._asdict() | {"to_link": to_link, "status": self.name})

    def in_words(self, units_from: Result | None = None) -> str:
        """Say what changes at its place, with a result's units."""
        unit = units_from and self._unit(units_from)
        return f"{self._change()} ({unit})" if unit else self._change()

    def _change(self) -> str:
        if self.kind in {Kind.SETTING, Kind.STATUS, Kind.FUNCTION}:
            return self.field
        if self.kind is Kind.ACCESS:
            return f"{'opened' if self.b else 'closed'} to {self.class_name}"
        if self.a == self.b:  # as the total of trips may be
            return f"{self.field} moved between pairs"
        old, new = (
            "a ban" if np.isinf(value) else "none" if np.isnan(value) else amount(value) for value in (self.a, self.b)
        )
        if old == new:
            old, new = f"{self.a:,.10g}", f"{self.b:,.10g}"
        return f"{self.field} from {old} to {new}"

    def _unit(self, result: Result) -> str | None:
        if {self.a, self.b} == {0.0, np.inf}:  # A free turn is banned, or the reverse.
            return None
        if self.kind is Kind.TURN_CONTROL and self.name in _CONTROL_UNITS:
            return _CONTROL_UNITS[self.name]
        is_time_field = self.kind is Kind.LINK_FIELD and self.name == inside(result).record.time_field
        return result.time_unit if self.is_turn or is_time_field or self.kind is Kind.COST else None


def differing(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Mark the cells in which two tables of inputs both have a value, and those differ by more than rounding."""
    close = np.isclose(before.to_numpy(float), after.to_numpy(float), rtol=1e-6, atol=0)
    return before.notna() & after.notna() & ~close


def differences(
    a: Result, b: Result, links: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame
) -> list[Difference]:
    """List all that differs. `before` and `after` hold the inputs of each row of `links`."""
    return [
        *_in_settings(a, b),
        *_in_classes(a, b),
        *_in_links(b, links, before, after),
        *_in_turns(a, b),
        *_in_controls(a, b),
        *_in_junctions(a, b),
    ]


def differences_table(found: Sequence[Difference]) -> pd.DataFrame:
    """Build `Comparison.differences`."""
    rows = [(each.link_id, each.direction, each.field, each.a, each.b) for each in found]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def differences_line(found: Sequence[Difference]) -> str:
    """Sum up the differences in a sentence."""
    if not found:
        return "No input differs, as far as the two results record."
    changes = (f"{each.place} {each.in_words()}".strip() for each in found)
    return f"{counted(len(found), 'difference')} in the inputs: {first_few(changes, len(found))}."


def _link_words(link_id: int, direction: int) -> str:
    return f"link {link_id} {'AB' if direction > 0 else 'BA'}"


def _in_links(b: Result, links: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> list[Difference]:
    """List the links that come or go, and the fields that differ on those that stay."""
    differs = differing(before, after)
    # A class's cost follows from its fields and from whether it may use the link, so it is listed only on its own.
    has_cause = differs.loc[:, differs.columns.str.startswith((FIELD, OPEN_TO))].any(axis=1)
    differs.loc[has_cause, differs.columns.str.startswith(COST_TO)] = False
    differs.loc[:, differs.columns.str.startswith(CHARGE_TO)] = False
    has_other_function = differs.pop(FUNCTION) if FUNCTION in differs else pd.Series(False, differs.index)
    differs.loc[has_other_function, differs.columns.str.startswith(PARAMETER)] = False

    found: list[tuple[int, Difference]] = []  # each with its row of `links`
    for status, (old_value, new_value) in _STATUS_VALUES.items():
        has_status = links.status == status
        if status == "closed":  # and not closed in both
            has_status &= links.time_a.notna()
        found += [
            (int(row), Difference(Kind.STATUS, old_value, new_value, status)) for row in np.flatnonzero(has_status)
        ]
    found += [(int(row), Difference(Kind.FUNCTION)) for row in np.flatnonzero(has_other_function)]
    names = _field_names(b)
    for column in differs.columns:
        blank = _in_column(column, names)
        old, new = before[column].to_numpy(), after[column].to_numpy()
        found += [(int(row), blank._replace(a=old[row], b=new[row])) for row in np.flatnonzero(differs[column])]
    found.sort(key=lambda pair: (pair[0], pair[1].field, pair[1].a, pair[1].b))
    link_id, direction = links.link_id.tolist(), links.direction.tolist()
    return [each._replace(link_id=link_id[row], direction=direction[row]) for row, each in found]


def _in_column(column: str, names: dict[str, str]) -> Difference:
    """Return a difference in a column of the stored inputs, as yet with no link and no values."""
    for kind, prefix in ((Kind.ACCESS, OPEN_TO), (Kind.COST, COST_TO)):
        if column.startswith(prefix):
            return Difference(kind, class_name=column.removeprefix(prefix))
    return Difference(Kind.LINK_FIELD, name=names.get(column, column.removeprefix(FIELD)))


def _field_names(result: Result) -> dict[str, str]:
    """Return the user's name for each column of the inputs that has another."""
    record = inside(result).record
    names = {"free_flow_time": record.time_field, "capacity": record.capacity_field}
    names |= {f"{PARAMETER}{index}": f"delay parameter {index + 1}" for index in range(inside(result).inputs.shape[1])}
    function = (record.vdf or "").upper()
    for index, name in enumerate(FUNCTIONS[function][1] if function in FUNCTIONS else record.vdf_parameters):
        value = record.vdf_parameters.get(name)
        names[f"{PARAMETER}{index}"] = value if isinstance(value, str) else name
    return {column: name for column, name in names.items() if name}


def _in_turns(a: Result, b: Result) -> Iterator[Difference]:
    """List the movements whose penalties differ, under the link that they leave. A ban is an infinite penalty."""
    before, after = _turn_rules(a), _turn_rules(b)
    if before is None or after is None or not (before or after):
        return
    to_b = _mapping(a, b)
    carried = {}
    for (name, movement), (penalty, default) in before.items():
        if moved := to_b.movement(*movement):
            carried[name, moved] = penalty, default
        elif (pieces := to_b.pieces(movement[0])) and pieces == to_b.pieces(movement[1]):  # its links are joined
            yield _at_turn(movement, Difference(Kind.TURN_PENALTY, penalty, default, class_name=name))
    # A class has no rule at a link that it cannot use, and the link's own row tells that.
    closed = {
        name: {*_closed_ids(b, name), *(piece for link in _closed_ids(a, name) for piece in to_b.pieces(link))}
        for name in {name for name, _ in carried | after}
    }
    for (name, movement), (_, default) in (carried | after).items():
        old, new = (rules.get((name, movement), (default, default))[0] for rules in (carried, after))
        if old != new and closed[name].isdisjoint(movement):
            yield _at_turn(movement, Difference(Kind.TURN_PENALTY, old, new, class_name=name))


def _closed_ids(result: Result, class_name: str) -> list[int]:
    links = result.links[inside(result).closed_to(class_name)]
    return list(links.link_id * links.direction)


def _in_controls(a: Result, b: Result) -> Iterator[Difference]:
    """List the movements whose capacities or signals differ. A value that one of them lacks is NaN."""
    before, after = _controls(a), _controls(b)
    if not (before or after):
        return
    to_b = _mapping(a, b)
    carried = {moved: values for movement, values in before.items() if (moved := to_b.movement(*movement))}
    uncontrolled = dict.fromkeys(CONTROL, np.nan)
    for movement in carried | after:
        old, new = (controls.get(movement, uncontrolled) for controls in (carried, after))
        for key in CONTROL:
            if not np.isclose(old[key], new[key], rtol=1e-9, atol=0, equal_nan=True):
                yield _at_turn(movement, Difference(Kind.TURN_CONTROL, old[key], new[key], key))


def _in_junctions(a: Result, b: Result) -> Iterator[Difference]:
    """List the junctions whose controls differ."""
    before, after = (inside(result).record.junctions for result in (a, b))
    for node_id in sorted(before | after, key=int):
        old, new = (junctions.get(node_id, UNCONTROLLED) for junctions in (before, after))
        if old != new:
            yield Difference(Kind.SETTING, name=f"control of node {node_id}", stated=(old, new))


def _controls(result: Result) -> dict[tuple[int, int], dict[str, float]]:
    network = inside(result).record.network
    if network is None or network.controls is None:
        return {}
    return dict(unpacked(network.controls).set_index(["from_link", "to_link"]).to_dict("index"))


def _mapping(a: Result, b: Result) -> LinkMapping:
    columns = ["link_id", "direction", "a_node", "b_node", "distance_m"]
    return LinkMapping(a.links[columns], b.links[columns])


def _at_turn(movement: tuple[int, int], difference: Difference) -> Difference:
    from_link, to_link = map(int, movement)
    return difference._replace(link_id=abs(from_link), direction=int(np.sign(from_link)), to_link=to_link)


def _turn_rules(result: Result) -> dict[tuple[str, tuple[int, int]], tuple[float, float]] | None:
    """Return, by class and movement, each rule's penalty and what it would be without it. None is unknown."""
    record = inside(result).record
    if record.network is None or record.network.turns is None:
        return None if any(user_class.turns for user_class in record.classes.values()) else {}
    rows = unpacked(record.network.turns).itertuples(index=False)
    return {(name, (from_link, to_link)): (penalty, default) for name, from_link, to_link, penalty, default in rows}


def _in_settings(a: Result, b: Result) -> Iterator[Difference]:
    """List the settings of the model that both results record, and that differ."""
    old, new = _settings(a), _settings(b)
    for name, before in old.items():
        after = new.get(name)
        if None not in (before, after) and before != after:
            yield Difference(Kind.SETTING, name=name, stated=(before, after))


def _settings(result: Result) -> dict[str, object]:
    record = inside(result).record
    settings = {
        "vdf": record.vdf and record.vdf.upper(),
        "time_unit": record.time_unit,
        "zones": record.zones,
        "period_hours": record.period_hours,
    }
    for name, user_class in record.classes.items():
        has_costs = bool(user_class.fixed_costs.terms)
        settings |= {
            f"charges of {name}": " and ".join(inside(result).charged_fields(name)) or "none" if has_costs else None,
            f"u_turns of {name}": (user_class.turns or {}).get("u_turns"),
            f"blocked_centroid_flows of {name}": user_class.blocked_centroid_flows,
        }
    return dict(settings)


def _in_classes(a: Result, b: Result) -> Iterator[Difference]:
    """List the differences in each class's demand and values."""
    for name, old in inside(a).record.classes.items():
        new = inside(b).record.classes.get(name)
        if new is None:
            continue
        old_trips, new_trips = (sum(filter(None, record.core_totals.values())) for record in (old, new))
        digests = {old.demand_digest, new.demand_digest}
        if not np.isclose(old_trips, new_trips, rtol=1e-9):
            yield Difference(Kind.CLASS_VALUE, old_trips, new_trips, "trips", name)
        elif None not in digests and len(digests) > 1:
            yield Difference(Kind.CLASS_VALUE, new_trips, new_trips, "trips", name)
        values = {"pce": (old.pce, new.pce), "vot": (old.value_of_time, new.value_of_time)}
        for key, (before, after) in values.items():
            if before != after:
                yield Difference(Kind.CLASS_VALUE, before, after, key, name)
