"""The delay functions that an assignment file can name: the five, and those under `vdfs:` in parameters.yml."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aeq_cmm.data.inputs.formulas import Formula
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.errors import InputError, suggest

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
