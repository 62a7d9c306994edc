"""What a caller asks for, over what the assignment file says."""

import logging
from dataclasses import dataclass
from typing import Any

from aeq_cmm.common.arguments import number, whole_number
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.files import PathLike
from aeq_cmm.config.assignment_file import ALGORITHMS, ClassConfig, Config
from aeq_cmm.config.choice_settings import choose, parse
from aeq_cmm.engine.search.generators import METHODS

_logger = logging.getLogger("aeq_cmm")


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `run`."""

    config: PathLike | None = None
    algorithm: str | None = None
    name: str | None = None
    allow_unreachable: bool = False
    overwrite: bool = False
    cluster: Any = None
    method: str | None = None
    precision: float | None = None
    spread: float | None = None
    seed: int | None = None
    save_routes: bool = False
    for_benefits: bool = False  # whether it is a base or a scheme. `SavePlan` says what that adds.


def overridden(config: Config, request: Request) -> Config:
    """Return a file's settings with what the caller asks for."""
    changes: dict[str, object] = {}
    if request.allow_unreachable:
        changes["allow_unreachable"] = True
    if request.algorithm is not None:
        changes["algorithm"] = choose("algorithm", request.algorithm, ALGORITHMS)
    queries = config.select_links
    if request.name not in {None, config.assignment.result_name}:
        changes["result_name"] = request.name
        if queries:
            queries = queries.model_copy(update={"output_name": None})

    classes = {
        name: block.model_copy(update=_class_choices(config, block, request))
        for name, block in config.traffic_classes.items()
    }
    blocks = _choices(config, config.routes.method, request) | {"select_links": queries, "traffic_classes": classes}
    wanted = _with_assignment_keys(config.model_copy(update=blocks), **changes)
    return _without_impossible_outputs(wanted, config, request)


def _without_impossible_outputs(wanted: Config, in_file: Config, request: Request) -> Config:
    """Leave out, with a warning, the outputs that the caller's choices rule out."""
    outputs, abilities = wanted.assignment, wanted.abilities
    if request.save_routes and not outputs.save_routes:
        if abilities.routes:
            wanted = _with_assignment_keys(wanted, save_routes=True)
        else:
            _logger.warning("A stock algorithm keeps no routes. So none are saved.")
    if outputs.save_turns and not abilities.turn_flows:
        _logger.warning("A stock algorithm has no turn flows. So none are saved, though the file asks for them.")
        wanted = _with_assignment_keys(wanted, save_turns=False)
    if outputs.save_sensitivities and not abilities.sensitivities:
        cause = f"The stock algorithm '{outputs.algorithm}' has no sensitivities."
        if not in_file.abilities.sensitivities:
            raise InputError(f"{cause} Choose another, or remove 'save_sensitivities'.")
        _logger.warning("%s So none are saved, though the file asks for them.", cause)
        wanted = _with_assignment_keys(wanted, save_sensitivities=False)
    return wanted


def _with_assignment_keys(config: Config, **changes: object) -> Config:
    return config.model_copy(update={"assignment": config.assignment.model_copy(update=changes)})


def _class_choices(config: Config, block: ClassConfig, request: Request) -> dict[str, Any]:
    """Return a class's routes and perception. If it had the requested method already, it keeps the file's `k` too."""
    method_in_file = config.route_method(block)
    if request.method and block.routes.k is None and config.routes.k and method_in_file != config.routes.method:
        block = block.model_copy(update={"routes": block.routes.model_copy(update={"k": config.routes.k})})
    return _choices(block, method_in_file, request)


def _choices(block: Config | ClassConfig, method_in_file: str, request: Request) -> dict[str, Any]:
    """Return a block's routes and perception. Another method takes its own `k`, and a spread replaces any variance."""
    routes, perception = block.routes, block.perception
    if request.method is not None:
        method = choose("method", request.method, METHODS)
        keys = routes.model_dump(exclude_unset=True) | {"method": method}
        if method != method_in_file:
            keys.pop("k", None)
        routes = parse(type(routes), keys, "")
    if request.precision is not None:
        routes = parse(type(routes), routes.model_dump(exclude_unset=True) | {"precision": request.precision}, "")
    if request.spread is not None:
        keys = perception.model_dump(exclude_unset=True, exclude={"variance", "variance_field"})
        perception = parse(type(perception), keys | {"spread": number("spread", request.spread, above=0)}, "")
    if request.seed is not None:
        seed = {"seed": whole_number("seed", request.seed, 0)}
        routes = parse(type(routes), routes.model_dump(exclude_unset=True) | seed, "")
        perception = parse(type(perception), perception.model_dump(exclude_unset=True) | seed, "")
    return {"routes": routes, "perception": perception}
