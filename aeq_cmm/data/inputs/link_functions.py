"""Which delay function each link has, where an assignment file's `vdf` is not simply one of the five."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.data.inputs.formulas import Formula
from aeq_cmm.data.inputs.links import Links, with_pairs_merged
from aeq_cmm.data.inputs.named_functions import VARIABLES, FunctionLibrary, NamedFunction
from aeq_cmm.data.inputs.user_function import UserFunction
from aeq_cmm.engine.delay.functions import BPR, FUNCTIONS, Delay, times_and_slopes
from aeq_cmm.engine.kernels import Bools, Floats, Ints
from aeq_cmm.errors import Faults, InputError, suggest


class Use(NamedTuple):
    """A function, and the links that have it."""

    function: NamedFunction
    links: Bools


class LinkFunctions(NamedTuple):
    """The functions of all links that are open to traffic."""

    name: str  # of one function of the project's, or of a link field of functions' names
    is_field: bool
    uses: Sequence[Use]
    stated: Mapping[str, Any]  # the parameters that the assignment file gives, each a number or a field

    @property
    def fields(self) -> list[str]:
        """The link fields that decide the functions and their parameters."""
        sources = [source for use in self.uses for source in use.function.sources(self.stated).values()]
        return sorted({name for name in (*sources, self.name if self.is_field else None) if isinstance(name, str)})

    def fingerprints(self, link_count: int) -> Floats:
        """Return a number for each link's function, which is equal for equal formulas. It is NaN on unused links."""
        numbers = np.full(link_count, np.nan)
        for function, links in self.uses:
            numbers[links] = zlib.crc32(function.text.encode())
        return numbers


def link_functions(
    name: str, stated: Mapping[str, Any], library: FunctionLibrary, links: Links, used: Bools
) -> LinkFunctions:
    """Find what `vdf` names: a function of the project's, or else a link field."""
    table = with_pairs_merged(links.table.rename(columns=str.casefold))
    function = library.find(name)
    if function is not None:
        return _checked(LinkFunctions(function.name, is_field=False, uses=[Use(function, used)], stated=stated), links)
    if name.casefold() not in table:
        raise InputError(
            f"'vdf' is '{name}', which is neither a delay function nor a link field of their names. "
            + suggest(name, library.known_names)
        )

    cells = table[name.casefold()].astype(object)
    names = cells.where(cells.notna(), "").astype(str).str.strip().str.casefold()
    faults = Faults()
    uses = []
    for function_name in pd.unique(names[used]):
        chosen = used & (names == function_name).to_numpy()
        with faults.collect():
            function = library.find(function_name)
            if function is None:
                value = f"'{cells[chosen].iloc[0]}', which is no delay function," if function_name else "no value"
                advice = suggest(function_name, library.known_names)
                raise InputError(f"The field '{name}' has {value} on {' '.join(links.named(chosen))}. {advice}")
            uses.append(Use(function, chosen))
    if faults:
        raise InputError(" ".join(faults))
    return _checked(LinkFunctions(name.casefold(), is_field=True, uses=uses, stated=stated), links)


def _checked(functions: LinkFunctions, links: Links) -> LinkFunctions:
    """Warn of the parameters that the assignment file gives, and that no link's function takes from it."""
    for key, value in functions.stated.items():
        if all(use.function.sources(functions.stated).get(key) != value for use in functions.uses):
            links.notes[f"No link's delay function reads '{key}: {value}' from the assignment file."] = None
    return functions


def kernel_codes(uses: Sequence[Use], link_count: int) -> Ints:
    """Return the kernels' number for each link's function. A link that is unused, or has a formula, gets BPR's."""
    codes = np.full(link_count, BPR, np.int64)
    for function, links in uses:
        if isinstance(function.form, str):
            codes[links] = FUNCTIONS[function.form][0]
    return codes


def with_formulas(uses: Sequence[Use], codes: Ints, columns: int) -> UserFunction | None:
    """Return one function of all links if some have a formula. Its parameters are named by their columns."""
    formulas = [(function, np.flatnonzero(links)) for function, links in uses if isinstance(function.form, Formula)]
    if not formulas:
        return None

    def times(flow: Floats, free_time: Floats, capacity: Floats, parameters: dict[str, Floats]) -> Floats:
        parameter = np.column_stack(list(parameters.values()))
        time = times_and_slopes(Delay(codes, free_time, capacity, np.zeros(len(flow)), parameter), flow)[0]
        for function, rows in formulas:
            values = dict(zip(VARIABLES, (flow[rows], free_time[rows], capacity[rows]), strict=True))
            values |= dict(zip(function.parameter_names, parameter[rows].T, strict=False))
            if isinstance(function.form, Formula):
                time[rows] = function.form(values)
        return time

    name = "' or '".join(function.name for function, _ in formulas)
    return UserFunction(name, times, dict.fromkeys(map(str, range(columns)), (-np.inf, np.inf)))
