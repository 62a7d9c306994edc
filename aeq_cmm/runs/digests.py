"""Telling whether two runs solve the same problem."""

import hashlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from aeq_cmm.config.assignment_file import Config
from aeq_cmm.engine.routes.table import RouteTable
from aeq_cmm.inputs.classes import COST_SKIMS, ClassInputs
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.link_functions import LinkFunctions


def problem_digest(config: Config, inputs: Inputs) -> str:
    """Hash the settings and the inputs. Settings that change no number are left out."""
    settings = config.model_dump_json(exclude={"assignment": {"result_name", "cores", "save_turns"}})
    digest = hashlib.sha256(settings.encode())
    arrays = [array for class_inputs in inputs.classes for array in _class_arrays(class_inputs)]
    arrays += [inputs.controls.before, inputs.controls.after, *inputs.controls.delay]
    if isinstance(inputs.supply.function, LinkFunctions):
        arrays.append(inputs.supply.function.fingerprints(len(inputs.links)))
    for array in (*inputs.delay[1:], *arrays):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _class_arrays(class_inputs: ClassInputs) -> Iterator[ArrayLike]:
    user_class = class_inputs.user_class
    links = user_class.links
    yield from (links.signed_id, links.node_id, links.tail, links.head, user_class.demand, class_inputs.fixed_cost)
    yield from class_inputs.field_costs.values()
    yield from user_class.selections.values()
    yield from (links.zero_filled(name, "skimming") for name in user_class.skim_fields if name not in COST_SKIMS)
    if class_inputs.perception.link_variance is not None:
        yield class_inputs.perception.link_variance
    if class_inputs.graph.split:
        yield class_inputs.graph.split.movements.penalty
    if isinstance(class_inputs.supplied, RouteTable):
        yield from class_inputs.supplied
