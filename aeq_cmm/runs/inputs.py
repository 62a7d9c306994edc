"""Reading what an assignment file names in a scenario, as inputs."""

import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Bools, Floats, Ints
from aeq_cmm.common.errors import Faults, refuse
from aeq_cmm.common.wording import spelt, suggest
from aeq_cmm.config.assignment_file import ClassConfig, Config
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings, parse
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.engine.memory import check_memory, dense_bytes
from aeq_cmm.inputs.classes import UserClass
from aeq_cmm.inputs.fixed_costs import FixedCosts, with_summed_field
from aeq_cmm.inputs.inputs import Inputs, checked_inputs
from aeq_cmm.inputs.link_functions import LinkFunctions, link_functions
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.scenario_links import ScenarioLinks
from aeq_cmm.inputs.supply import Supply
from aeq_cmm.project.demand_files import read_cores
from aeq_cmm.project.network import NetworkTables, mode_named, scenario_links
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.runs.named_links import excluded_roads, selected_links
from aeq_cmm.runs.save_plan import SavePlan
from aeq_cmm.runs.turns import TurnAmendments, stated_turns
from aeq_cmm.tables.trip_tables import TRIPS


class Amendments(NamedTuple):
    """How a case of a study differs from its files, apart from its table of links."""

    networks: ScenarioLinks
    closed_directions: Mapping[str, Sequence[int]]  # signed ids, by mode letter
    turns: TurnAmendments
    change_trips: Callable[[Mapping[str, Floats], Ints], None]  # in place, given each class's trips and the zone ids
    added_zones: Sequence[int] = ()  # those of the network's zones that the files of demand know nothing of


def read_inputs(
    plan: SavePlan,
    files: NamedFiles,
    network: NetworkTables,
    faults: Faults,
    logger: logging.Logger,
    *,
    amendments: Amendments | None = None,
) -> Inputs:
    """Read and check the inputs, unless there are faults, found here or before.

    Where a class's matrix or mode is at fault, an empty one stands in, so that the other checks still run.
    """
    config, zones = plan.config, len(network.zone_id)
    if network.links.empty:
        faults.append("The network has no links.")
    if not zones:
        faults.append("The network has no centroids. Set is_centroid to 1 on the zones' nodes.")
    if network.links.empty or not zones:
        refuse(faults)
    queries = config.select_links.selection if config.select_links else {}
    matrix_bytes = sum(
        dense_bytes(zones, len(block.matrix_cores) or 1, len(block.skims) or name in plan.skims, len(queries))
        for name, block in config.traffic_classes.items()
    )
    check_memory(matrix_bytes)

    networks = amendments.networks if amendments else scenario_links(files.home, network.links)
    author = files.author(files.config_path)
    turns = stated_turns(config, files, networks, faults, amendments.turns if amendments else None)
    all_routes, all_perception = read_choices(config, files, faults)
    table, cost_fields = _fixed_costs(config, network.links)
    classes = []
    for name, block in config.traffic_classes.items():
        letter = mode_letter(name, block.network_mode, network.modes, faults)
        excluded, notes = excluded_roads(name, block.excluded_links, networks, author, faults)
        closed_directions = amendments.closed_directions.get(letter or "", ()) if amendments else ()
        links = Links.of_network(table, network.zone_id, _closed_links(letter, excluded, table), closed_directions)
        links.notes |= dict.fromkeys(notes)
        cores = _cores(block)
        if len(set(cores)) < len(cores):
            faults.append(f"Class '{name}' lists a matrix core twice.")
        routes, perception = read_choices(block, files, faults)
        user_class = UserClass(
            name,
            links,
            _padded_demand(block, files, network.zone_id, amendments.added_zones if amendments else (), faults),
            [name] if len(cores) == 1 else [f"{name}_{core}" for core in cores],
            mode=letter or block.network_mode,
            blocked=block.blocked_centroid_flows,
            pce=block.pce,
            vot=block.vot,
            **cost_fields[name],
            skim_fields=list(block.skims),
            selections=selected_links(queries, links, networks, author, faults),
            known_link_ids=_known_link_ids(links, networks) if routes.supplied or all_routes.supplied else None,
            routes=routes.over(all_routes),
            perception=perception.over(all_perception),
            turns=turns,
        )
        classes.append(user_class)
    if amendments and not faults:
        amendments.change_trips({user_class.name: user_class.demand for user_class in classes}, network.zone_id)
    return checked_inputs(_supply(config, files, classes, faults), classes, faults, logger)


def read_choices(
    block: Config | ClassConfig, files: NamedFiles, faults: Faults
) -> tuple[RouteSettings, PerceptionSettings]:
    """Read the blocks `routes` and `perception`, of the file or of one class."""
    routes = block.routes.model_dump(exclude_unset=True)
    if isinstance(block.routes.supplied, str):
        routes["supplied"] = None
        with faults.collect():
            routes["supplied"] = files.path(block.routes.supplied, "routes")
    perception = block.perception.model_dump(exclude_unset=True)
    return parse(RouteSettings, routes, "routes"), parse(PerceptionSettings, perception, "perception")


def _fixed_costs(config: Config, links: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """Return the links with any sums of fields added, and by class name the fields of `UserClass` that state costs."""
    cost_fields: dict[str, dict[str, Any]] = {}
    for number, (name, block) in enumerate(config.traffic_classes.items(), 1):
        stated = block.fixed_cost or {}
        terms = {field: multiplier * block.fixed_cost_multiplier for field, multiplier in stated.items()}
        cost_fields[name] = {"charges": block.charges}
        if len(terms) > 1:
            summed_field = f"fixed_cost_of_class_{number}"
            links = with_summed_field(links, summed_field, FixedCosts(terms))
            cost_fields[name] |= {"fixed_cost_field": summed_field, "cost_terms": terms}
        elif terms:
            [(field, multiplier)] = terms.items()
            cost_fields[name] |= {"fixed_cost_field": field, "fixed_cost_multiplier": multiplier}
    return links, cost_fields


def _supply(config: Config, files: NamedFiles, classes: Sequence[UserClass], faults: Faults) -> Supply:
    block = config.assignment
    links = classes[0].links
    function: str | LinkFunctions = block.vdf
    parameters = {}
    if block.vdf in FUNCTIONS:
        parameters = {name: value for name, value in block.parameters.items() if name in FUNCTIONS[block.vdf][1]}
    else:
        function = LinkFunctions(block.vdf, is_field=False, uses=[], stated={})  # stands in if there is a fault
        used = np.logical_or.reduce([user_class.links.open for user_class in classes])
        with faults.collect():
            function = link_functions(block.vdf, block.parameters, files.functions, links, used)
    preloads = []
    if block.preload_field:
        with faults.collect():
            preload = links.field(block.preload_field, "preloads", np.ones(len(links), bool))
            preloads = [pd.DataFrame({"link_id": links.link_id, "direction": links.direction, "preload": preload})]
    return Supply(function, parameters, block.time_field.lower(), block.capacity_field.lower(), preloads)


def _known_link_ids(links: Links, networks: ScenarioLinks) -> Ints | None:
    """Return the signed ids of all scenarios' links, or None if no supplied route may be left out.

    Supplied routes may be left out in a scheme. In the root they may only if schemes add links.
    """
    known = networks.signed_ids
    return known if networks.is_scheme or not np.isin(known, links.signed_id).all() else None


def mode_letter(class_name: str, mode: str, modes: dict[str, str], faults: Faults) -> str | None:
    """Return the letter of a class's mode, which it may give by name. One that the project lacks is a fault."""
    letter = mode if mode in modes else mode_named(mode, modes) or spelt(mode, list(modes))
    if letter is None:
        offered = [f"{key} ({name})" for key, name in modes.items()] if len(mode) == 1 else modes.values()
        faults.append(
            f"Class '{class_name}' has the network_mode '{mode}', which the project lacks. {suggest(mode, offered)}"
        )
    return letter


def _closed_links(letter: str | None, excluded: set[int], links: pd.DataFrame) -> Bools:
    if letter is None:
        return np.ones(len(links), bool)
    return np.asarray(~links.modes.str.contains(letter, regex=False) | links.link_id.isin(excluded))


def class_demand(block: ClassConfig, files: NamedFiles, zone_id: Ints, faults: Faults) -> Floats:
    """Read a class's trips by origin, destination and core. If that is a fault, it has none."""
    cores = _cores(block)
    with faults.collect():
        return read_cores(files.demand(block), cores, zone_id, block.matrix_lookup, files.ids)
    return np.zeros((len(zone_id), len(zone_id), len(cores)))


def _padded_demand(
    block: ClassConfig, files: NamedFiles, zone_id: Ints, added: Sequence[int], faults: Faults
) -> Floats:
    """Read a class's trips as `class_demand` does. The zones that a case has added get none."""
    is_stored = ~np.isin(zone_id, added)
    stored = class_demand(block, files, zone_id[is_stored], faults)
    if is_stored.all():
        return stored
    demand = np.zeros((len(zone_id), len(zone_id), stored.shape[2]))
    demand[np.ix_(is_stored, is_stored)] = stored
    return demand


def _cores(block: ClassConfig) -> list[str]:
    return block.matrix_cores or [block.matrix_core or TRIPS]
