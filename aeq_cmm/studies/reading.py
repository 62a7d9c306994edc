"""Reading what an assignment file names in a scenario, as inputs."""

import logging

import numpy as np
import pandas as pd

from aeq_cmm.blocks.delay import FUNCTIONS
from aeq_cmm.errors import Faults, refuse, some, spelt, suggest
from aeq_cmm.formats.config import ClassConfig, Config, TurnsConfig
from aeq_cmm.inputs.checked import Inputs, checked_inputs
from aeq_cmm.inputs.classes import UserClass
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import Supply
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.kernels import Bools, Floats, Ints
from aeq_cmm.model.memory import check_memory, dense_bytes
from aeq_cmm.project.demand_files import read_cores
from aeq_cmm.project.network import NetworkTables, with_project_turns
from aeq_cmm.settings import PerceptionSettings, RouteSettings, parse
from aeq_cmm.studies.elsewhere import Elsewhere
from aeq_cmm.studies.named_files import NamedFiles
from aeq_cmm.tables.demand import TRIPS
from aeq_cmm.tables.turns import read_turns

_logger = logging.getLogger("aeq_cmm")


def read_inputs(
    config: Config,
    files: NamedFiles,
    network: NetworkTables,
    faults: Faults,
    logger: logging.Logger,
    *,
    all_skims: bool,
) -> Inputs:
    """Read and check the inputs, unless there are faults, found here or before.

    Where a class's matrix or mode is at fault, an empty one stands in, so that the other checks still run.
    """
    zones = len(network.zone_id)
    if network.links.empty:
        faults.append("The network has no links.")
    if not zones:
        faults.append("The network has no centroids. Set is_centroid to 1 on the zones' nodes.")
    if network.links.empty or not zones:
        refuse(faults)
    queries = len(config.select_links.selection) if config.select_links else 0
    blocks = config.traffic_classes.values()
    check_memory(sum(dense_bytes(zones, len(b.matrix_cores) or 1, len(b.skims) or all_skims, queries) for b in blocks))

    others = Elsewhere(files.home, shared=files.config_path.parent.resolve() != files.home.path.resolve())
    turns = _turns(config, files, others, faults)
    all_routes, all_perception = read_choices(config, files, faults)
    classes = []
    for name, block in config.traffic_classes.items():
        letter = _mode_letter(name, block.network_mode, network.modes, faults)
        closed = _closed_links(name, block, letter, network.links, others, faults)
        links = Links.of_network(network.links, network.zone_id, closed)
        cores = block.matrix_cores or [block.matrix_core or TRIPS]
        if len(set(cores)) < len(cores):
            faults.append(f"Class '{name}' lists a matrix core twice.")
        routes, perception = read_choices(block, files, faults)
        user_class = UserClass(
            name,
            links,
            _demand(block, cores, files, network.zone_id, faults),
            [name] if len(cores) == 1 else [f"{name}_{core}" for core in cores],
            mode=letter or block.network_mode,
            blocked=block.blocked_centroid_flows,
            pce=block.pce,
            vot=block.vot,
            fixed_cost_field=(block.fixed_cost or "").lower(),
            fixed_cost_multiplier=block.fixed_cost_multiplier,
            skim_fields=list(block.skims),
            selections=_selections(config, links, others, faults),
            elsewhere=_other_links(links, others) if routes.supplied or all_routes.supplied else None,
            routes=routes.over(all_routes),
            perception=perception.over(all_perception),
            turns=turns,
        )
        classes.append(user_class)
    return checked_inputs(_supply(config, classes[0].links, faults), classes, faults, logger)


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


def _supply(config: Config, links: Links, faults: Faults) -> Supply:
    block, preloads = config.assignment, []
    sources = {name: value for name in FUNCTIONS[block.vdf][1] if (value := getattr(block, name)) is not None}
    parameters = {name: value.lower() if isinstance(value, str) else value for name, value in sources.items()}
    if block.preload_field:
        with faults.collect():
            preload = links.field(block.preload_field, "preloads", np.ones(len(links), bool))
            preloads = [pd.DataFrame({"link_id": links.link_id, "direction": links.direction, "preload": preload})]
    return Supply(block.vdf, parameters, block.time_field.lower(), block.capacity_field.lower(), preloads)


def _turns(config: Config, files: NamedFiles, others: Elsewhere, faults: Faults) -> Turns:
    turns = Turns()
    with faults.collect():
        if path := files.turns(config):
            _logger.info("Turns are read from %s", path)
        for stray in () if path else files.home.path.glob("turns.*"):
            _logger.warning("%s is not obeyed, as the assignment file has no 'file' under 'turns'.", stray)
        in_file = Turns([read_turns(path)] if path else [], (config.turns or TurnsConfig()).u_turns)
        turns = with_project_turns(in_file, files.home.path)
    return turns._replace(drawn=others.versions()) if turns.tables else turns


def _selections(config: Config, links: Links, others: Elsewhere, faults: Faults) -> dict[str, Bools]:
    queries = config.select_links.selection if config.select_links else {}
    for query, pairs in queries.items():
        if strays := [list(pair) for pair in pairs if not links.among([pair]).any() and not others.has(*pair)]:
            faults.append(
                f"The select-link query '{query}' names a link or direction that the network lacks: "
                f"{some(strays, len(strays))}."
            )
        elif absent := [list(pair) for pair in pairs if not links.among(others.followed([pair])).any()]:
            links.notes[f"This scenario lacks {some(absent, len(absent))} of the select-link query '{query}'."] = None
    return {query.replace(" ", "_"): links.among(others.followed(pairs)) for query, pairs in queries.items()}


def _other_links(links: Links, others: Elsewhere) -> Ints | None:
    """Supplied routes may be left out in a scheme, and in the root only if schemes add links."""
    known = others.signed_id
    return known if others.in_scheme or not np.isin(known, links.signed_id).all() else None


def _mode_letter(class_name: str, mode: str, modes: dict[str, str], faults: Faults) -> str | None:
    letter_by_name = {name.casefold(): letter for letter, name in modes.items()}
    letter = mode if mode in modes else letter_by_name.get(mode.casefold()) or spelt(mode, list(modes))
    if letter is None:
        offered = [f"{key} ({name})" for key, name in modes.items()] if len(mode) == 1 else modes.values()
        faults.append(
            f"Class '{class_name}' has the network_mode '{mode}', which the project lacks. {suggest(mode, offered)}"
        )
    return letter


def _closed_links(
    class_name: str, block: ClassConfig, letter: str | None, links: pd.DataFrame, others: Elsewhere, faults: Faults
) -> Bools:
    if letter is None:
        return np.ones(len(links), bool)
    absent = np.setdiff1d(block.excluded_links, links.link_id).astype(np.int64)
    if strays := [link for link in absent.tolist() if not others.has(link)]:
        faults.append(f"Class '{class_name}' excludes links that do not exist (link_id {some(strays, len(strays))}).")
    excluded = [link for link, _ in others.followed([(link, 0) for link in block.excluded_links])]
    return np.asarray(~links.modes.str.contains(letter, regex=False) | links.link_id.isin(excluded))


def _demand(block: ClassConfig, cores: list[str], files: NamedFiles, zone_id: Ints, faults: Faults) -> Floats:
    with faults.collect():
        return read_cores(files.demand(block), cores, zone_id, block.matrix_lookup)
    return np.zeros((len(zone_id), len(zone_id), len(cores)))
