"""Telling whether two runs solve the same problem."""

import hashlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from aeq_cmm.config.assignment_file import Config
from aeq_cmm.engine.routes.table import RouteTable
from aeq_cmm.inputs.classes import COST_SKIMS, ClassInputs
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.link_functions import LinkFunctions

# These change no number, or say only where values come from that are hashed themselves.
_LEFT_OUT = {
    "assignment": {"result_name", "cores", "save_turns", "title", "currency"},
    "traffic_classes": {"__all__": {"matrix_name", "matrix_path", "matrix_lookup"}},
}
_Named = Iterator[tuple[str, ArrayLike]]


def problem_digest(config: Config, inputs: Inputs) -> str:
    """Hash the settings and the inputs, each with its name and its shape."""
    digest = hashlib.sha256(config.model_dump_json(exclude=_LEFT_OUT).encode())  # type: ignore[arg-type]
    for name, values in _arrays(inputs):
        array = np.ascontiguousarray(values)
        digest.update(repr((name, array.dtype.str, array.shape)).encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _arrays(inputs: Inputs) -> _Named:
    yield "zones", inputs.zone_id
    yield from ((f"delay {place}", values) for place, values in enumerate(inputs.delay[1:]))
    controls = inputs.controls
    yield from (("controls from", controls.before), ("controls to", controls.after))
    yield f"controls in {controls.period_hours} h", controls.table.to_numpy(np.float64)
    if controls.junctions:
        for part in controls.junctions.conflicts:
            for name, values in part._asdict().items():
                arrays = (values.data, values.indices, values.indptr) if issparse(values) else [values]
                yield from ((f"junctions' {name}", array) for array in arrays)
    if isinstance(functions := inputs.supply.function, LinkFunctions):
        yield f"functions of {functions.fields}", functions.fingerprints(len(inputs.links))
        yield from ((f"function {use.function.name}", use.links) for use in functions.uses)
    for class_inputs in inputs.classes:
        yield from ((f"{class_inputs.user_class.name}: {name}", values) for name, values in _class_arrays(class_inputs))


def _class_arrays(class_inputs: ClassInputs) -> _Named:
    user_class = class_inputs.user_class
    links = user_class.links
    yield from (("links", links.signed_id), ("nodes", links.node_id), ("tails", links.tail), ("heads", links.head))
    yield f"trips of {list(user_class.cores)} by mode {user_class.mode}", user_class.demand
    yield "fixed cost", class_inputs.fixed_cost
    yield from ((f"cost of {field}", values) for field, values in class_inputs.field_costs.items())
    yield from ((f"query {query}", chosen) for query, chosen in user_class.selections.items())
    for field in user_class.skim_fields:
        if field not in COST_SKIMS:
            yield f"skim of {field}", links.zero_filled(field, "skimming")
    if class_inputs.perception.link_variance is not None:
        yield "variance", class_inputs.perception.link_variance
    if split := class_inputs.graph.split:
        yield f"penalties, with u_turns {split.movements.u_turns}", split.movements.penalty
    if isinstance(class_inputs.supplied, RouteTable):
        yield from zip(class_inputs.supplied._fields, class_inputs.supplied, strict=True)
