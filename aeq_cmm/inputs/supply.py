"""Reading and checking the network's side of an assignment: times, capacities, delay parameters and preloads."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from aeq_cmm.common.arguments import number
from aeq_cmm.common.arrays import Bools, Floats
from aeq_cmm.common.errors import Faults, InputError
from aeq_cmm.common.wording import counted, first_few, suggest
from aeq_cmm.engine.delay.functions import FUNCTIONS, Delay, RoadDelay, times_and_slopes
from aeq_cmm.engine.delay.user_delay import UserDelay
from aeq_cmm.inputs.formulas import Formula
from aeq_cmm.inputs.link_functions import LinkFunctions, NamedFunction, Parameter, Use, kernel_codes, with_formulas
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.user_function import GuardedFunction, UserFunction, check_rising
from aeq_cmm.tables.numbers import read_numbers


class Supply(NamedTuple):
    """The delay function and its fields, as the user states them. None stands for a setter that was never called."""

    function: str | UserFunction | LinkFunctions | None  # a name is one of FUNCTIONS
    parameters: Mapping[str, Any] | None
    time_field: str | None
    capacity_field: str | None
    preloads: Sequence[pd.DataFrame] = ()  # each with link_id, direction and preload

    @property
    def function_name(self) -> str:
        """The name of the delay function."""
        return self.function.name if isinstance(self.function, UserFunction | LinkFunctions) else self.function or ""

    @property
    def parameter_names(self) -> Sequence[str]:
        """The delay function's parameters, in the order of their columns, if all links have the same."""
        if isinstance(self.function, UserFunction):
            return list(self.function.bounds)
        return FUNCTIONS[self.function][1] if self.function and isinstance(self.function, str) else ()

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


def checked_delay(supply: Supply, links: Links, used: Bools, faults: Faults, logger: logging.Logger) -> RoadDelay:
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
    uses = _uses(supply, used)
    parameter = np.nan_to_num(_parameters(supply, uses, links, faults))
    if isinstance(supply.function, LinkFunctions):
        _log_unnamed_fields(supply.function, links, logger)
    preload = _preload(supply.preloads, links, faults, logger)
    arrays = (np.nan_to_num(time), np.nan_to_num(capacity, nan=np.inf), preload, parameter)
    own_function = supply.function if isinstance(supply.function, UserFunction) else None
    delay = Delay(kernel_codes([] if own_function else uses, len(links)), *arrays)
    if own_function is None:
        _check_built_in(delay, uses, links, faults)
        own_function = with_formulas(uses, delay.function, parameter.shape[1])
    if own_function is None:
        return delay

    function = GuardedFunction(own_function, links, used)
    user_delay = UserDelay(function, *arrays)
    if not faults:  # after a fault, the arrays hold placeholders that are not worth checking
        with faults.collect():
            check_rising(user_delay, function)
    return user_delay


def as_user_function(delay: RoadDelay) -> UserFunction:
    """Return checked delay functions as one that has no parameters, for an assignment that can hold only one."""

    def times(flow: Floats, free_time: Floats, capacity: Floats, _: dict[str, Floats]) -> Floats:
        without_preload = delay._replace(free_time=free_time, capacity=capacity, preload=np.zeros(len(flow)))
        return times_and_slopes(without_preload, flow)[0]

    return UserFunction("by link", times, {})


def _uses(supply: Supply, used: Bools) -> Sequence[Use]:
    """Return each function with its links. A script's own has only its name and its parameters here."""
    function = supply.function
    if isinstance(function, LinkFunctions):
        return function.uses
    if isinstance(function, UserFunction):
        parameters = {name: Parameter(bounds=bounds) for name, bounds in function.bounds.items()}
        return [Use(NamedFunction(function.name, Formula("fftime"), parameters), used)]
    return [Use(NamedFunction(function, function), used)] if function else []


def _check_built_in(delay: Delay, uses: Sequence[Use], links: Links, faults: Faults) -> None:
    """Add a fault for parameters with which one of the five functions gives no equilibrium."""
    starts_negative = times_and_slopes(delay, np.zeros(len(links)))[0] < 0
    for function, chosen in uses:
        alpha_too_high = (function.form == "INRETS") & (delay.parameter[:, 0] > 1)
        for wrong, what in (
            (starts_negative, "give a negative time at low flow on"),
            (alpha_too_high, "have 'alpha' above 1 on"),
        ):
            if isinstance(function.form, str) and (wrong & chosen).any():
                faults.append(f"The {function.name} parameters {what} {' '.join(links.named(wrong & chosen))}.")


def _parameters(supply: Supply, uses: Sequence[Use], links: Links, faults: Faults) -> Floats:
    """Return the delay functions' parameters, with a row for each link and a column for each parameter."""
    columns = max([3, *(len(function.parameter_names) for function, _ in uses)])  # the kernels read three
    values = np.zeros((len(links), columns))
    stated = supply.function.stated if isinstance(supply.function, LinkFunctions) else supply.parameters
    if stated is None:
        return values
    for function, chosen in uses:
        rows = chosen if len(uses) > 1 else slice(None)
        for column, (name, source) in enumerate(function.sources(stated).items()):
            with faults.collect():
                if source is None:
                    _refuse_missing(function, name, stated)
                values[rows, column] = _parameter(function, name, source, links, chosen, faults)[rows]
    return values


def _log_unnamed_fields(functions: LinkFunctions, links: Links, logger: logging.Logger) -> None:
    """Say which parameters come from a field that merely has their name, as AequilibraE's own rule differs."""
    for function, _ in functions.uses:
        for name, (fixed, fill, _) in (function.parameters or {}).items():
            if fixed is None and fill is not None and name not in functions.stated and links.has_field(name):
                logger.info(
                    "%s's %s is the link field '%s'. An AequilibraE script that names no field would take its "
                    "'fill_NA', %g. For that, give the number under 'spec' in parameters.yml.",
                    *(function.name, name, name, fill),
                )


def _refuse_missing(function: NamedFunction, name: str, stated: Mapping[str, Any]) -> NoReturn:
    unknown_names = [key for key in stated if key not in function.parameter_names]
    hint = f" Found '{unknown_names[0]}' instead. {suggest(unknown_names[0], [name])}" if unknown_names else ""
    raise InputError(f"{function.name} needs the parameter '{name}', as a number or a field name.{hint}")


def _parameter(function: NamedFunction, name: str, source: object, links: Links, used: Bools, faults: Faults) -> Floats:
    """Read one parameter from its number or field. That of a formula may be negative, if its bounds allow."""
    purpose = f"{function.name}'s {name}"
    if function.parameters is None:
        if isinstance(source, str):
            return checked_field(links, used, source, purpose, faults)
        return np.full(len(links), number(name, source, at_least=0))

    _, fill, (least, most) = function.parameters[name]
    if not isinstance(source, str):
        values = np.full(len(links), number(purpose, source))
    elif source == name and fill is not None and not links.has_field(name):
        links.notes[f"The links have no field '{name}', so {purpose} is its 'fill_NA', {fill:g}."] = None
        values = np.full(len(links), fill)
    else:
        values = links.field(source, purpose, used)
        values = values if fill is None else np.where(np.isnan(values), fill, values)
    least = max(least, 0.0) if isinstance(function.form, str) else least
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
