"""Which delay function each link has: one of the five, or one under `vdfs:` in parameters.yml."""

import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import Faults, InputError
from aeq_cmm.common.wording import suggest
from aeq_cmm.engine.delay.functions import BPR, FUNCTIONS, Delay, times_and_slopes
from aeq_cmm.inputs.formulas import Formula
from aeq_cmm.inputs.links import Links, with_pairs_merged
from aeq_cmm.inputs.user_function import UserFunction

VARIABLES = ("link_flows", "fftime", "capacity")  # what a formula may read besides its parameters
USUAL_PARAMETERS = {"AKCELIK": {"alpha": 0.25}}  # as in AequilibraE
# What AequilibraE 2 gives an empty field, where a project's function is one of the five and does not say.
_USUAL_FILLS = {
    "BPR": {"alpha": 0.15, "beta": 4.0},
    "BPR2": {"alpha": 0.15, "beta": 4.0},
    "CONICAL": {"alpha": 2.0, "beta": 1.5},
    "INRETS": {"alpha": 1.0},
    "AKCELIK": {"alpha": 0.25, "tau": 0.8},
}


class Parameter(NamedTuple):
    """What a project's function says of one parameter."""

    number: float | None = None  # if it is fixed. Otherwise it comes from the assignment file, or a field of its name.
    fill: float | None = None  # stands for an empty cell
    bounds: tuple[float, float] = (-np.inf, np.inf)


class NamedFunction(NamedTuple):
    """One delay function."""

    name: str
    form: str | Formula  # a name is one of FUNCTIONS
    parameters: Mapping[str, Parameter] | None = None  # None for one of the five as it stands

    @property
    def parameter_names(self) -> list[str]:
        """The names of its parameters, in the order of their columns."""
        return list(FUNCTIONS[self.form][1] if isinstance(self.form, str) else self.parameters or ())

    @property
    def text(self) -> str:
        """Its formula, or which of the five it is."""
        return self.form if isinstance(self.form, str) else self.form.text

    def sources(self, stated: Mapping[str, Any]) -> dict[str, Any]:
        """Return each parameter's number or field, given those that the assignment states. None is missing."""
        if self.parameters is None:
            stated = {**USUAL_PARAMETERS.get(self.text, {}), **stated}
            return {name: stated.get(name) for name in self.parameter_names}
        fixed = {name: parameter.number for name, parameter in self.parameters.items() if parameter.number is not None}
        return {name: fixed.get(name, stated.get(name, name)) for name in self.parameter_names}


class FunctionLibrary(NamedTuple):
    """The five functions, and a project's own."""

    project_functions: Mapping[str, Any]  # as `vdfs:` states them

    def find(self, name: str) -> NamedFunction | None:
        """Return the function with a name, in any letter case."""
        wanted = name.strip().casefold()
        entries = {str(key).casefold(): (str(key), entry) for key, entry in self.project_functions.items()}
        entries.pop("default", None)  # it names the function that AequilibraE's dialogs offer first
        if wanted.upper() in FUNCTIONS:
            if wanted in entries:
                raise InputError(f"parameters.yml has a function '{name}', as one of the five is named. Rename it.")
            return NamedFunction(wanted.upper(), wanted.upper())
        if wanted not in entries:
            return None
        name, entry = entries[wanted]
        try:
            return _project_function(name, entry)
        except InputError as error:
            raise InputError(f"The delay function '{name}' in parameters.yml cannot be used: {error}") from error

    @property
    def parameter_names(self) -> list[str]:
        """The names of the parameters that the project's functions list, which are also those of link fields."""
        specs = (entry.get("spec") for entry in self.project_functions.values() if isinstance(entry, Mapping))
        return [str(name) for spec in specs if isinstance(spec, Mapping) for name in spec]

    @property
    def known_names(self) -> list[str]:
        """The names of all functions."""
        return [*FUNCTIONS, *(str(name) for name in self.project_functions if name != "default")]


def bounds_of(spec: Mapping[str, Any]) -> tuple[float, float]:
    """Return the least and the most that a parameter may be, from AequilibraE 2's specification of it."""
    least, most = map(float, spec.get("bounds", (-np.inf, np.inf)))
    if not spec.get("inclusive_lower", True):
        least = np.nextafter(least, np.inf)
    if not spec.get("inclusive_upper", True):
        most = np.nextafter(most, -np.inf)
    return least, most


def _project_function(name: str, entry: object) -> NamedFunction:
    if not isinstance(entry, Mapping) or ("function" in entry) == ("functional_form" in entry):
        raise InputError("it needs either 'function', which is one of the five, or a formula as 'functional_form'.")
    spec = entry.get("spec") or {}
    if not isinstance(spec, Mapping):
        raise InputError("'spec' must list its parameters by name.")
    parameters = {str(key): _parameter(key, value) for key, value in spec.items()}
    if "functional_form" in entry:
        formula = Formula(str(entry["functional_form"]))
        known = [*VARIABLES, *parameters]
        if unknown := sorted(formula.names.difference(known)):
            raise InputError(f"its formula reads '{unknown[0]}', which 'spec' lacks. {suggest(unknown[0], known)}")
        if taken := sorted(parameters.keys() & VARIABLES):
            raise InputError(f"'{taken[0]}' comes from the assignment, so it cannot be under 'spec'.")
        return NamedFunction(name, formula, {key: value for key, value in parameters.items() if key in formula.names})

    form = str(entry["function"]).upper()
    if form not in FUNCTIONS:
        raise InputError(f"there is no function '{entry['function']}'. {suggest(form, FUNCTIONS)}")
    names = FUNCTIONS[form][1]
    if unknown := sorted(parameters.keys() - set(names)):
        raise InputError(f"{form} has no parameter '{unknown[0]}'. {suggest(unknown[0], names)}")
    usual = {key: Parameter(fill=_USUAL_FILLS[form].get(key), bounds=(0.0, np.inf)) for key in names}
    return NamedFunction(name, form, usual | parameters)


def _parameter(name: object, spec: Any) -> Parameter:
    try:
        if spec is None or isinstance(spec, Mapping):
            fill = (spec or {}).get("fill_NA")
            return Parameter(fill=None if fill is None else float(fill), bounds=bounds_of(spec or {}))
        return Parameter(number=float(spec))
    except (TypeError, ValueError) as error:
        raise InputError(f"'{name}' must be a number, or else have a number 'fill_NA' and two 'bounds'.") from error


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
