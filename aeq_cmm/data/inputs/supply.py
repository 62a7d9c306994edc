"""Reading and checking the network's side of an assignment: times, capacities, delay parameters and preloads."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.checks import number
from aeq_cmm.data.inputs.links import Links
from aeq_cmm.data.inputs.user_function import GuardedFunction, UserFunction, check_rising
from aeq_cmm.data.tables.numbers import read_numbers
from aeq_cmm.engine.delay.functions import FUNCTIONS, AnyDelay, Delay, times_and_slopes
from aeq_cmm.engine.delay.user_delay import UserDelay
from aeq_cmm.engine.kernels import Bools, Floats
from aeq_cmm.errors import Faults, InputError, counted, first_few, suggest

USUAL_PARAMETERS = {"AKCELIK": {"alpha": 0.25}}  # as in AequilibraE


class Supply(NamedTuple):
    """The delay function and its fields, as the user states them. None stands for a setter that was never called."""

    function: str | UserFunction | None  # a name is one of FUNCTIONS
    parameters: Mapping[str, Any] | None
    time_field: str | None
    capacity_field: str | None
    preloads: Sequence[pd.DataFrame] = ()  # each with link_id, direction and preload

    @property
    def function_name(self) -> str:
        """The name of the delay function."""
        return self.function.name if isinstance(self.function, UserFunction) else self.function or ""

    @property
    def parameter_names(self) -> Sequence[str]:
        """The delay function's parameters, in the order of their columns."""
        if isinstance(self.function, UserFunction):
            return list(self.function.bounds)
        return FUNCTIONS[self.function][1] if self.function else ()

    @property
    def fields(self) -> list[str]:
        """The names of the link fields that the delay function reads."""
        named = (self.time_field, self.capacity_field, *(self.parameters or {}).values())
        return [name for name in named if isinstance(name, str)]


def checked_field(
    links: Links, used: Bools, name: str, purpose: str, faults: Faults, *, positive: bool = False
) -> Floats:
    """Read a field that must be finite and not negative on the used links. Each bad value is returned as NaN."""
    values = np.full(len(links), np.nan)
    with faults.collect():
        values = links.field(name, purpose, used)
        kinds = {"no value": np.isnan(values), "an infinite value": values == np.inf, "a negative value": values < 0}
        if positive:
            kinds["a value of 0"] = values == 0
        for kind, wrong in kinds.items():
            if (wrong & used).any():
                count, ids = links.named(wrong & used)
                verb = "has" if count == "1 link" else "have"
                faults.append(
                    f"{count} open to traffic {verb} {kind} for {purpose} {ids}. "
                    f"Mend '{name}' there, or close the links to the assigned modes."
                )
            values = np.where(wrong, np.nan, values)
    return values


def checked_delay(supply: Supply, links: Links, used: Bools, faults: Faults, logger: logging.Logger) -> AnyDelay:
    """Return the links' delay functions, and add their faults to `faults`. Links that no class uses need no data."""
    setters = {
        "set_vdf": supply.function,
        "set_vdf_parameters": supply.parameters is not None,
        "set_time_field": supply.time_field,
        "set_capacity_field": supply.capacity_field,
    }
    faults += [f"Call {setter}() before execute()." for setter, value in setters.items() if not value]
    time = np.zeros(len(links))
    capacity = np.ones(len(links))
    if supply.time_field:
        time = checked_field(links, used, supply.time_field, "free-flow time", faults)
    if supply.capacity_field:
        capacity = checked_field(links, used, supply.capacity_field, "capacity", faults, positive=True)
    arrays = (
        np.nan_to_num(time),
        np.nan_to_num(capacity, nan=np.inf),
        _preload(supply.preloads, links, faults, logger),
        np.nan_to_num(_parameters(supply, links, used, faults)),
    )
    if isinstance(supply.function, UserFunction):
        function = GuardedFunction(supply.function, links, used)
        user_delay = UserDelay(function, *arrays)
        if not faults:  # after a fault, the arrays hold placeholders that are not worth checking
            with faults.collect():
                check_rising(user_delay, function)
        return user_delay

    delay = Delay(FUNCTIONS[supply.function or "BPR"][0], *arrays)
    starts_negative = times_and_slopes(delay, np.zeros(len(links)))[0] < 0
    alpha_too_high = (supply.function == "INRETS") & (delay.parameter[:, 0] > 1)
    for wrong, what in (
        (starts_negative, "give a negative time at low flow on"),
        (alpha_too_high, "have 'alpha' above 1 on"),
    ):
        if (wrong & used).any():
            faults.append(f"The {supply.function} parameters {what} {' '.join(links.named(wrong & used))}.")
    return delay


def _parameters(supply: Supply, links: Links, used: Bools, faults: Faults) -> Floats:
    """Return the delay function's parameters, with a row for each link and a column for each parameter."""
    names = supply.parameter_names
    function = supply.function_name
    values = np.zeros((len(links), max(len(names), 3)))  # the kernels read three columns
    if not function or supply.parameters is None:
        return values
    bounds = supply.function.bounds if isinstance(supply.function, UserFunction) else None
    defaults = USUAL_PARAMETERS.get(function, {}) if bounds is None else {}
    sources = {**defaults, **supply.parameters}  # each is a number or a field name
    for column, name in enumerate(names):
        source = sources.get(name)
        purpose = f"{function}'s {name}"
        if source is None:
            unknown_names = [key for key in sources if key not in names]
            hint = f" Found '{unknown_names[0]}' instead. {suggest(unknown_names[0], [name])}" if unknown_names else ""
            faults.append(f"{function} needs the parameter '{name}', as a number or a field name.{hint}")
        elif bounds is not None:
            with faults.collect():
                values[:, column] = _bounded(links, used, source, purpose, bounds[name])
        elif isinstance(source, str):
            values[:, column] = checked_field(links, used, source, purpose, faults)
        else:
            with faults.collect():
                values[:, column] = number(name, source, at_least=0)
    return values


def _bounded(links: Links, used: Bools, source: object, purpose: str, bounds: tuple[float, float]) -> Floats:
    """Read a parameter of the user's own function, which may be negative."""
    if isinstance(source, str):
        values = links.field(source, purpose, used)
    else:
        values = np.full(len(links), number(purpose, source))
    least, most = bounds
    wrong = used & ~(np.isfinite(values) & (values >= least) & (values <= most))
    if wrong.any():
        raise InputError(
            f"{purpose} must be a number from {least:g} to {most:g}, but is not on {' '.join(links.named(wrong))}."
        )
    return values


def checked_preload(preload: pd.DataFrame) -> pd.DataFrame:
    """Check the shape of a table that was given to `add_preload`, and return a copy."""
    if set(preload.columns) != {"link_id", "direction", "preload"} or preload.empty:
        raise InputError("A preload needs at least one row, and just the columns link_id, direction and preload.")
    return preload.copy()


def preload_values(table: pd.DataFrame, links: Links, logger: logging.Logger) -> Floats:
    """Return each link's preload from a table with link_id, direction and preload. An empty cell counts as 0."""
    link_id, _ = read_numbers(table["link_id"])
    direction, _ = read_numbers(table["direction"])
    value, unreadable = read_numbers(table["preload"])
    ids = np.nan_to_num(link_id).astype(np.int64)
    value = np.where(np.isnan(value), 0.0, value)
    signed_id = ids * np.nan_to_num(direction).astype(np.int64)
    link = np.where(np.abs(direction) == 1, links.find(signed_id), -1)

    wrong = ids[unreadable | np.isinf(value) | (value < 0)]
    if len(wrong):
        raise InputError(f"A preload is negative, infinite or no number (link_id {first_few(wrong, len(wrong))}).")
    stray = ids[(link < 0) & (value > 0)]
    if len(stray):
        logger.warning(
            "Left out %s whose link or direction (1 or -1) is not in the network (link_id %s).",
            counted(len(stray), "preload"),
            first_few(stray, len(stray)),
        )
    return np.bincount(link[link >= 0], value[link >= 0], len(links)).astype(np.float64)


def _preload(tables: Sequence[pd.DataFrame], links: Links, faults: Faults, logger: logging.Logger) -> Floats:
    """Return the sum of all the preload tables on each link."""
    total = np.zeros(len(links))
    for table in tables:
        with faults.collect():
            total += preload_values(table, links, logger)
    return total
