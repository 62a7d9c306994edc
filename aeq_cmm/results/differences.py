"""What differs between the inputs of two results, link by link and field by field."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from aeq_cmm.assignment.snapshot import FIELD, FUNCTION, unpacked
from aeq_cmm.common.wording import amount, counted, first_few
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.inputs.link_mapping import LinkMapping
from aeq_cmm.results.result import Result, inside
from aeq_cmm.tables.turns import CONTROL

_COLUMNS = {"link_id": "Int64", "direction": "Int64", "field": "str", "a": "float64", "b": "float64"}
_Row = tuple[int | None, int | None, str, float, float]
_STATUS_VALUES = {"added": (np.nan, 1.0), "removed": (1.0, np.nan), "closed": (1.0, 0.0), "opened": (0.0, 1.0)}


def differing(before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Mark the cells in which two tables of inputs both have a value, and those differ by more than rounding."""
    close = np.isclose(before.to_numpy(float), after.to_numpy(float), rtol=1e-6, atol=0)
    return before.notna() & after.notna() & ~close


def differences(a: Result, b: Result, links: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> pd.DataFrame:
    """Build `Comparison.differences`. `before` and `after` hold the inputs of each row of `links`."""
    rows = [
        *_setting_rows(a, b),
        *_class_rows(a, b),
        *_link_rows(b, links, before, after),
        *_turn_rows(a, b),
        *_control_rows(a, b),
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def in_words(table: pd.DataFrame, units_from: Result | None = None) -> list[tuple[str, str]]:
    """Return each difference as a place, such as 'link 29 AB', and the change there, with a result's units."""
    return [
        (
            "" if pd.isna(row.link_id) else f"link {row.link_id} {'AB' if row.direction > 0 else 'BA'}",
            _change(*row[3:]) + (_unit(row.field, units_from) if units_from and not _is_plain_ban(*row[4:]) else ""),
        )
        for row in table.itertuples()
    ]


def _is_plain_ban(before: float, after: float) -> bool:
    """Say whether a free turn is banned or the reverse, which needs no unit."""
    return {before, after} == {0.0, np.inf}


def _unit(field: str, result: Result) -> str:
    """Return the words that follow a change to a field, if its unit is known."""
    is_turn = field.startswith("turn into")
    if is_turn and field.endswith(("with green", "with cycle")):
        return " (seconds)"
    if is_turn and field.endswith("with capacity"):
        return " (car equivalents an hour)"
    is_time = is_turn or field == inside(result).record.time_field or field.startswith("cost to ")
    return f" ({result.time_unit})" if is_time and result.time_unit else ""


def differences_line(table: pd.DataFrame) -> str:
    """Sum up the differences in a sentence."""
    if table.empty:
        return "No input differs, as far as the two results record."
    changes = (f"{place} {change}".strip() for place, change in in_words(table.head(20)))
    return f"{counted(len(table), 'difference')} in the inputs: {first_few(changes, len(table))}."


def _change(field: str, before: float, after: float) -> str:
    if field in _STATUS_VALUES or np.isnan([before, after]).all():
        return field
    if field.startswith("open to "):
        return field.replace("open", "opened" if after else "closed", 1)
    if before == after:
        return f"{field} moved between pairs"
    old, new = (
        "a ban" if np.isinf(value) else "none" if np.isnan(value) else amount(value) for value in (before, after)
    )
    if old == new:
        old, new = f"{before:,.10g}", f"{after:,.10g}"
    return f"{field} from {old} to {new}"


def _link_rows(b: Result, links: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame) -> list[_Row]:
    """List the links that come or go, and the fields that differ on those that stay."""
    differs = differing(before, after)
    # A class's cost follows from its fields and from whether it may use the link, so it is listed only on its own.
    has_cause = differs.loc[:, differs.columns.str.startswith((FIELD, "open to "))].any(axis=1)
    differs.loc[has_cause, differs.columns.str.startswith("cost to ")] = False
    differs.loc[:, differs.columns.str.startswith("charge to ")] = False
    has_other_function = differs.pop(FUNCTION) if FUNCTION in differs else pd.Series(False, differs.index)
    differs.loc[has_other_function, differs.columns.str.startswith("parameter ")] = False

    names = _field_names(b)
    rows: list[tuple[int, str, float, float]] = []  # each starts with its row of `links`
    for status, values in _STATUS_VALUES.items():
        has_status = links.status == status
        if status == "closed":  # and not closed in both
            has_status &= links.time_a.notna()
        rows += [(int(row), status, *values) for row in np.flatnonzero(has_status)]
    rows += [(int(row), "has another delay function", np.nan, np.nan) for row in np.flatnonzero(has_other_function)]
    for column in differs.columns:
        field = names.get(column, column.removeprefix(FIELD))
        old, new = before[column].to_numpy(), after[column].to_numpy()
        rows += [(int(row), field, old[row], new[row]) for row in np.flatnonzero(differs[column])]
    link_id, direction = links.link_id.to_numpy(), links.direction.to_numpy()
    return [(link_id[row], direction[row], field, old, new) for row, field, old, new in sorted(rows)]


def _field_names(result: Result) -> dict[str, str]:
    """Return the user's name for each column of the inputs that has another."""
    record = inside(result).record
    names = {"free_flow_time": record.time_field, "capacity": record.capacity_field}
    names |= {f"parameter {index}": f"delay parameter {index + 1}" for index in range(inside(result).inputs.shape[1])}
    function = (record.vdf or "").upper()
    for index, name in enumerate(FUNCTIONS[function][1] if function in FUNCTIONS else record.vdf_parameters):
        value = record.vdf_parameters.get(name)
        names[f"parameter {index}"] = value if isinstance(value, str) else name
    return {column: name for column, name in names.items() if name}


def _turn_rows(a: Result, b: Result) -> Iterator[_Row]:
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
            yield _turn_row(movement, f"for {name}", penalty, default)
    # A class has no rule at a link that it cannot use, and the link's own row tells that.
    closed = {
        name: {*_closed_ids(b, name), *(piece for link in _closed_ids(a, name) for piece in to_b.pieces(link))}
        for name in {name for name, _ in carried | after}
    }
    for (name, movement), (_, default) in (carried | after).items():
        old, new = (rules.get((name, movement), (default, default))[0] for rules in (carried, after))
        if old != new and closed[name].isdisjoint(movement):
            yield _turn_row(movement, f"for {name}", old, new)


def _closed_ids(result: Result, class_name: str) -> list[int]:
    links = result.links[inside(result).closed_to(class_name)]
    return list(links.link_id * links.direction)


def _control_rows(a: Result, b: Result) -> Iterator[_Row]:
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
                yield _turn_row(movement, f"with {key}", old[key], new[key])


def _controls(result: Result) -> dict[tuple[int, int], dict[str, float]]:
    network = inside(result).record.network
    if network is None or network.controls is None:
        return {}
    return dict(unpacked(network.controls).set_index(["from_link", "to_link"]).to_dict("index"))


def _mapping(a: Result, b: Result) -> LinkMapping:
    columns = ["link_id", "direction", "a_node", "b_node", "distance_m"]
    return LinkMapping(a.links[columns], b.links[columns])


def _turn_row(movement: tuple[int, int], what: str, old: float, new: float) -> _Row:
    from_link, to_link = movement
    turn = f"turn into link {abs(to_link)} {'AB' if to_link > 0 else 'BA'}"
    return abs(from_link), int(np.sign(from_link)), f"{turn} {what}", old, new


def _turn_rules(result: Result) -> dict[tuple[str, tuple[int, int]], tuple[float, float]] | None:
    """Return, by class and movement, each rule's penalty and what it would be without it. None is unknown."""
    record = inside(result).record
    if record.network is None or record.network.turns is None:
        return None if any(user_class.turns for user_class in record.classes.values()) else {}
    rows = unpacked(record.network.turns).itertuples(index=False)
    return {(name, (from_link, to_link)): (penalty, default) for name, from_link, to_link, penalty, default in rows}


def _setting_rows(a: Result, b: Result) -> Iterator[_Row]:
    """List the settings of the model that both results record, and that differ. Their values are in the text."""
    old, new = _settings(a), _settings(b)
    for name, before in old.items():
        after = new.get(name)
        if None not in (before, after) and before != after:
            yield None, None, f"{name} from {before} to {after}", np.nan, np.nan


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


def _class_rows(a: Result, b: Result) -> Iterator[_Row]:
    """List the differences in each class's demand and values."""
    for name, old in inside(a).record.classes.items():
        new = inside(b).record.classes.get(name)
        if new is None:
            continue
        old_trips, new_trips = (sum(filter(None, record.core_totals.values())) for record in (old, new))
        digests = {old.demand_digest, new.demand_digest}
        if not np.isclose(old_trips, new_trips, rtol=1e-9):
            yield None, None, f"trips of {name}", old_trips, new_trips
        elif None not in digests and len(digests) > 1:
            yield None, None, f"trips of {name}", new_trips, new_trips
        values = {"pce": (old.pce, new.pce), "vot": (old.value_of_time, new.value_of_time)}
        for key, (before, after) in values.items():
            if before != after:
                yield None, None, f"{key} of {name}", before, after
