"""What a caller asks for, over what the assignment file says."""

import logging
from dataclasses import dataclass
from typing import Any

from aeq_cmm.checks import number
from aeq_cmm.choice.models import MODELS
from aeq_cmm.errors import InputError
from aeq_cmm.files import PathLike
from aeq_cmm.formats.config import ALGORITHMS, ClassConfig, Config
from aeq_cmm.model.solution import NO_ROUTES
from aeq_cmm.search.generators import ALL, METHODS
from aeq_cmm.settings import choose, parse

_logger = logging.getLogger("aeq_cmm")


@dataclass(frozen=True)
class Request:
    """The arguments of `run`."""

    config: PathLike | None = None
    algorithm: str | None = None
    name: str | None = None
    allow_unreachable: bool = False
    overwrite: bool = False
    cluster: Any = None
    method: str | None = None
    spread: float | None = None


def overridden(config: Config, request: Request) -> Config:
    """A file's settings with what the caller asks for."""
    changes: dict[str, object] = {"allow_unreachable": True} if request.allow_unreachable else {}
    queries = config.select_links
    if request.algorithm is not None:
        changes["algorithm"] = choose("algorithm", request.algorithm, ALGORITHMS)
    if request.name not in {None, config.assignment.result_name}:
        changes["result_name"] = request.name
        queries = queries and queries.model_copy(update={"output_name": None})
    if (
        request.method is not None
        and choose("method", request.method, METHODS) == ALL
        and config.assignment.save_routes
    ):
        _logger.warning("%s So none are saved, though the file asks for them.", NO_ROUTES)
        changes["save_routes"] = False
    if config.assignment.save_turns and changes.get("algorithm", config.assignment.algorithm) not in MODELS:
        _logger.warning("A stock algorithm has no turn flows. So none are saved, though the file asks for them.")
        changes["save_turns"] = False
    classes = {
        name: given.model_copy(update=_choices(given, request)) for name, given in config.traffic_classes.items()
    }
    blocks = {"assignment": config.assignment.model_copy(update=changes), "select_links": queries}
    wanted = config.model_copy(update=blocks | _choices(config, request) | {"traffic_classes": classes})
    if config.assignment.save_sensitivities and (cause := _without_sensitivities(wanted)):
        if _without_sensitivities(config):
            raise InputError(f"{cause} has no sensitivities. Choose another, or remove 'save_sensitivities'.")
        _logger.warning("%s has no sensitivities. So none are saved, though the file asks for them.", cause)
        return wanted.model_copy(
            update={"assignment": wanted.assignment.model_copy(update={"save_sensitivities": False})}
        )
    return wanted


def _without_sensitivities(config: Config) -> str | None:
    """The choice that rules them out, if there is one."""
    if config.assignment.algorithm not in MODELS:
        return f"The stock algorithm '{config.assignment.algorithm}'"
    own = [given.routes for given in config.traffic_classes.values()]
    methods = {(routes if "method" in routes.model_fields_set else config.routes).method for routes in own}
    return f"The method '{ALL}'" if ALL in methods else None


def _choices(block: Config | ClassConfig, request: Request) -> dict[str, Any]:
    """Another method takes its own `k`, and a spread replaces any way of giving the variance."""
    routes, perception = block.routes, block.perception
    if request.method is not None:
        method, given = choose("method", request.method, METHODS), routes.model_dump(exclude_unset=True)
        routes = parse(type(routes), given | {"method": method} | ({} if method == routes.method else {"k": None}), "")
    if request.spread is not None:
        given = perception.model_dump(exclude_unset=True, exclude={"variance", "variance_field"})
        perception = parse(type(perception), given | {"spread": number("spread", request.spread, above=0)}, "")
    return {"routes": routes, "perception": perception}
