"""Finding which link fields and modes a study's assignment files use."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from aeq_cmm.common.errors import Faults, InputError
from aeq_cmm.common.files import typed_path
from aeq_cmm.config.assignment_file import FILE_NAME, Config
from aeq_cmm.config.change_keys import ControlJunction
from aeq_cmm.config.study_file import StudyFile
from aeq_cmm.engine.delay.functions import FUNCTIONS
from aeq_cmm.host.parameters import project_functions
from aeq_cmm.inputs.fixed_costs import FixedCosts
from aeq_cmm.inputs.junctions.conflicts import LANES
from aeq_cmm.inputs.link_functions import FunctionLibrary, NamedFunction
from aeq_cmm.project.network import StoredNetwork
from aeq_cmm.runs.inputs import mode_letter
from aeq_cmm.study.changes.clone_history import CloneHistory
from aeq_cmm.study.changes.delay_shares import DelayShares, delay_shares
from aeq_cmm.study.changes.merged_files import MergedFiles
from aeq_cmm.study.changes.network import Model, stem_of


def model_of(base: StoredNetwork, clones: dict[str, StoredNetwork], study: StudyFile, configs: list[Config]) -> Model:
    """Gather the fields and modes that the assignment files of all periods use, in the project and in its clones."""
    histories = {name: CloneHistory(base, clone) for name, clone in clones.items()}
    library = FunctionLibrary({})
    if any(config.assignment.vdf not in FUNCTIONS for config in configs):
        library = project_functions(base.home)
    read: set[str] = set()
    additive: set[str] = set()
    times: set[str] = set()
    preloads: set[str] = set()
    function_fields: set[str] = set()
    charges: set[str] = set()
    shares: list[DelayShares] = []
    modes = ""
    for config, its_library in [*((config, library) for config in configs), *_of_clones(study, histories.values())]:
        block = config.assignment
        parameters = _fields([block.capacity_field, block.preload_field, block.alpha, block.beta, block.tau])
        summed = _fields([block.time_field, block.length, config.perception.variance_field])
        in_money = any(user_class.vot != 1 for user_class in config.traffic_classes.values())
        for name, user_class in config.traffic_classes.items():
            summed |= _fields([*(user_class.fixed_cost or ()), user_class.perception.variance_field])
            summed |= _fields(user_class.skims) - parameters  # To skim a capacity does not make it add up.
            charges |= _fields(
                FixedCosts(user_class.fixed_cost or {}, user_class.charges).charged_fields(in_money=in_money)
            )
            modes += mode_letter(name, user_class.network_mode, base.tables.modes, Faults()) or ""
        for function, chosen_by in _functions(block.vdf, its_library):
            shares.append(delay_shares(function, chosen_by, block.parameters, {"distance", *summed}))
            if function.parameters is not None:
                parameters |= _fields(function.sources(block.parameters).values())
            function_fields |= _fields([chosen_by])
        read |= summed | parameters | ({LANES} if config.junctions or _controls_junctions(study) else set())
        additive |= summed
        times |= _fields([block.time_field])
        preloads |= _fields([block.preload_field])

    return Model(
        base=base,
        clones=clones,
        histories=histories,
        folder=study.path.parent,
        ids=study.ids,
        fields=read | function_fields,
        additive_fields=additive,
        time_fields=times,
        preload_fields=preloads,
        function_fields=function_fields,
        delay_shares=shares,
        modes="".join(dict.fromkeys(modes)),
        period_count=len(study.periods),
        charge_fields=charges,
        blocks_zones=all(each.blocked_centroid_flows for config in configs for each in config.traffic_classes.values()),
    )


def _fields(names: Iterable[object]) -> set[str]:
    return {stem_of(name.lower()) for name in names if isinstance(name, str)}


def _of_clones(study: StudyFile, histories: Iterable[CloneHistory]) -> Iterator[tuple[Config, FunctionLibrary]]:
    """Yield each clone's assignment file of each period, with its functions."""
    for history in histories:
        for period in study.periods.values():
            path = typed_path(study.path.parent, period.config) if period.config else history.base.home.root / FILE_NAME
            with suppress(InputError):  # which is reported with the scheme that takes the clone
                files = MergedFiles(history, path)
                yield files.config, files.functions


def _functions(vdf: str, library: FunctionLibrary) -> Iterator[tuple[NamedFunction, str | None]]:
    """Yield the functions that `vdf` may stand for, each with the link field that chooses it, if there is one."""
    is_field = vdf.strip().casefold() not in {name.casefold() for name in library.known_names}
    for name in library.known_names if is_field else [vdf]:
        with suppress(InputError):  # which is reported if a link has that function
            if function := library.find(name):
                yield function, stem_of(vdf.lower()) if is_field else None


def _controls_junctions(study: StudyFile) -> bool:
    lists = [*study.years.values(), *(scheme.changes for scheme in study.schemes.values())]
    return any(isinstance(stated.change, ControlJunction) for changes in lists for stated in changes)
