"""What a run records about itself, and the one reader and writer of its stored JSON. The manual lists the keys.

AequilibraE's own results are read as records too, so every field may be missing. Keys that we do not know are kept.
"""

import json
import math
from functools import cache
from importlib.metadata import version
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, ValidationError

import aeq_cmm
from aeq_cmm.common.errors import InputError
from aeq_cmm.inputs.fixed_costs import FixedCosts

FORMAT_VERSION = 2
CASE_FORMAT_VERSION = 3  # of a study's case, which a reader of version 2 would draw without its changes
_installed_version = cache(version)


def library_versions() -> dict[str, str]:
    """Return the versions of the libraries that shape the numbers."""
    return {name: _installed_version(name) for name in ("aequilibrae", "numpy", "numba")}


def _stored_as(key: str, default: object = None) -> Any:
    return Field(default, validation_alias=key, serialization_alias=key)


class _Stored(BaseModel):
    model_config = ConfigDict(extra="allow", populate_by_name=True, coerce_numbers_to_str=True)

    def as_dict(self, exclude: Any = None) -> dict[str, Any]:
        """Return the fields that were set, under their stored keys."""
        return self.model_dump(by_alias=True, exclude_unset=True, exclude=exclude)


class ClassRecord(_Stored):
    """One class of a run."""

    core_totals: dict[str, float | None] = _stored_as("matrix_totals", {})
    mode: str | None = _stored_as("network mode")
    value_of_time: float = _stored_as("Value-of-time", 1.0)
    pce: float = _stored_as("PCE", 1.0)
    cost_field: str | None = _stored_as("cost")
    fixed_cost_field: str | None = _stored_as("Fixed cost field")
    fixed_cost_multiplier: float = _stored_as("Fixed cost multiplier", 1.0)
    cost_terms: dict[str, float] | None = _stored_as("Fixed costs")  # in place of those two, if there are several
    charges: list[str] | None = _stored_as("Charges")
    save_path_files: bool = False
    path_file_feather_format: bool = True
    blocked_centroid_flows: bool | None = _stored_as("Blocked centroid flows")
    turns: dict[str, Any] | None = _stored_as("Turns")
    routes: dict[str, Any] = _stored_as("Routes", {})
    perception: dict[str, Any] = _stored_as("Perception", {})
    assigned_trips: float | None = _stored_as("Assigned trips")
    intrazonal_trips: float | None = _stored_as("Intrazonal trips")
    unassigned_trips: float | None = _stored_as("Unassigned trips")
    route_digest: str | None = _stored_as("Route digest")
    demand_digest: str | None = _stored_as("Demand digest")

    @property
    def fixed_costs(self) -> FixedCosts:
        """Its fields of fixed costs, whether it has several, one or none."""
        one_term = {self.fixed_cost_field: self.fixed_cost_multiplier} if self.fixed_cost_field else {}
        return FixedCosts(self.cost_terms or one_term, self.charges)


class NetworkRecord(_Stored):
    """The network that a run was solved on. `project.provenance` makes it."""

    scenario: str
    fields: list[str]  # the link fields that the run read
    stored: str  # each link's checksum, packed
    solved: str  # the links as they were solved, packed
    turns: str | None = None  # the turn rules, packed, if it had any
    controls: str | None = None  # the movements that had a capacity, packed
    edited: float | None = None  # when the scenario's links were last edited, in seconds since 1970
    cloned: float | None = None  # when the scenario was cloned, likewise


class MatchedBaseRecord(_Stored):
    """The base as it was solved for one scheme."""

    distance: float = _stored_as("Distance", 0.0)  # Σ|flow difference| / Σ flow, from the saved base
    converged: bool = _stored_as("Converged", default=True)
    junction_time: float | None = _stored_as("Junction time")


class CrossCheckRecord(_Stored):
    """A scheme against its base under another algorithm, in vehicles × units of time."""

    benefit: float | None = _stored_as("Benefit")
    vehicle_time: float | None = _stored_as("Change in vehicle-time")
    gains: dict[str, dict[str, float | None]] = _stored_as("Gains", {})  # by class: the benefit, its parts, revenue
    converged: bool = _stored_as("Converged", default=True)
    refusal: str | None = _stored_as("Refusal")  # why it could not be run


class CaseRecord(_Stored):
    """Which case of a study a result is."""

    study: str = _stored_as("Study", "")
    scheme: str | None = _stored_as("Scheme")  # None for the base
    period: str | None = _stored_as("Period")
    year: int | None = _stored_as("Year")
    test: str | None = _stored_as("Test")  # None for the study itself
    digest: str = _stored_as("Input digest", "")
    redrawn: str | None = _stored_as("Redrawn links")  # those that are not as the project draws them, packed
    added_zones: dict[str, list[float]] = _stored_as("Added zones", {})  # each one's longitude and latitude, by its id
    adds_trips: bool = _stored_as("Adds trips", default=False)  # whether its scheme has a development, of either kind


class SelectLinkRecord(_Stored):
    """The question that one stem of a select-link table's columns answers."""

    class_name: str = _stored_as("class", "")
    query: str
    core: str
    links: list[int]  # negative for BA


class RunRecord(_Stored):
    """What was solved, and how. The first keys are those of AequilibraE's `info()`."""

    algorithm: str | None = _stored_as("Algorithm")
    classes: dict[str, ClassRecord] = _stored_as("Classes", {})
    computer_name: str | None = _stored_as("Computer name")
    max_iterations: int | None = _stored_as("Maximum iterations")
    target_rgap: float | None = _stored_as("Target RGap")
    format_version: int = _stored_as("Format version", 0)
    versions: dict[str, str] = _stored_as("Versions", {})
    solver: str | None = _stored_as("Solver")
    converged: bool | None = _stored_as("Converged")
    rgap: float | None = _stored_as("RGap")
    route_gap: float | None = _stored_as("Route gap")
    routes: int | None = _stored_as("Routes")
    routes_are_sample: bool = _stored_as("Routes are a sample", default=False)  # so they only estimate the flows
    sampling_error: float | None = _stored_as("Sampling error")
    draws: int | None = _stored_as("Draws")
    halving_precision: float | None = _stored_as("Precision to halve errors")
    junction_time: float | None = _stored_as("Junction time")  # Σ vehicles × delay at turns, if it has turns
    period_hours: float | None = _stored_as("Period hours")  # if any movement has a capacity
    junctions: dict[str, str] = _stored_as("Junctions", {})  # each stated junction's control, by its node_id
    zones: int | None = _stored_as("Zones")
    vdf: str | None = _stored_as("VDF")
    vdf_parameters: dict[str, Any] = _stored_as("VDF parameters", {})
    vdf_forms: dict[str, str] = _stored_as("VDF forms", {})  # by name, if `vdf` is a field or the project's own
    vdf_fields: list[str] = _stored_as("VDF fields", [])  # the further link fields that its delay functions read
    time_field: str | None = _stored_as("Time field")
    capacity_field: str | None = _stored_as("Capacity field")
    scenarios: list[str] | None = _stored_as("Scenarios")
    sensitivity: float | None = _stored_as("Sensitivity")
    elasticities: dict[str, float] | None = _stored_as("Elasticities")  # by class
    base_run: str | None = _stored_as("Base run")
    matched_base: MatchedBaseRecord | None = _stored_as("Matched base")
    # For a scheme that met its base's travellers, by class and part: how far each group of them moves the benefit.
    deviations: dict[str, dict[str, list[float]]] | None = _stored_as("Sampling deviations")
    cross_checks: dict[str, CrossCheckRecord] = _stored_as("Cross-checks", {})  # by algorithm
    case: CaseRecord | None = _stored_as("Case")
    shared_routes: Any = _stored_as("Shared routes")  # format version 1 pooled a study's routes under this id
    calibration: dict[str, Any] | None = _stored_as("Calibration")
    procedure_id: str | None = _stored_as("Procedure ID")
    time_unit: str | None = _stored_as("Time unit")
    period: str | None = _stored_as("Period")  # what the user calls the demand's period
    title: str | None = _stored_as("Title")
    currency: str | None = _stored_as("Currency")
    network: NetworkRecord | None = _stored_as("Network")
    queries: dict[str, SelectLinkRecord] = _stored_as("Queries", {})

    def with_versions(self) -> "RunRecord":
        """Return a copy that names the format's version, ours and those of the libraries."""
        versions = {"aeq_cmm": aeq_cmm.__version__, **library_versions()}
        return self.model_copy(update={"format_version": FORMAT_VERSION, "versions": versions})


class Report(NamedTuple):
    """What a project keeps beside a table of results."""

    record: RunRecord
    convergence: dict[str, list[Any]] | None = None  # a list for each column of `report()`


def encode_report(report: Report, *, nested: bool) -> str:
    """Write a report as AequilibraE expects it. Version 1.7 reads JSON nested in JSON, and version 2 allows no NaN."""
    content: dict[str, Any] = {} if report.convergence is None else {"convergence": report.convergence}
    content["setup"] = report.record.as_dict()
    text = json.dumps(content, default=_plain_value)
    if nested:
        return json.dumps(text)
    return json.dumps(json.loads(text, parse_constant=lambda _: None))


def decode_report(result_name: str, stored: str | None) -> Report:
    """Read a report in either form. It is empty if the result has none."""
    content: object = stored
    try:
        while isinstance(content, str):
            content = json.loads(content)
    except ValueError:
        content = None
    if not isinstance(content, dict):
        return Report(RunRecord())

    setup = content.get("setup") or {}
    if isinstance(setup, dict) and setup.get("Format version", 0) > CASE_FORMAT_VERSION:
        raise InputError(f"The result '{result_name}' was saved by a later aeq_cmm. Upgrade to read it.")
    try:
        record = RunRecord.model_validate(setup)
    except ValidationError as error:
        fault = error.errors()[0]
        place = " › ".join(map(str, ("setup", *fault["loc"])))
        raise InputError(f"The record of the result '{result_name}' is damaged at {place}: {fault['msg']}.") from error
    columns = content.get("convergence") or {}
    return Report(record, {name: _with_nan(values) for name, values in columns.items()})


def _with_nan(values: Any) -> Any:
    """Turn the nulls of a stored column back into NaN."""
    return [math.nan if value is None else value for value in values] if isinstance(values, list) else values


def _plain_value(value: Any) -> object:
    """Convert a value that JSON cannot write: a NumPy number to a Python one, and anything else to text."""
    return value.item() if hasattr(value, "item") else str(value)
