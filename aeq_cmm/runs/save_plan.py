"""What a run will save. The names that are checked before the solve and the outputs after it both follow this plan."""

from collections.abc import Mapping
from dataclasses import dataclass

from aeq_cmm.common.files import file_name
from aeq_cmm.config.assignment_file import ClassConfig, Config
from aeq_cmm.inputs.classes import CHARGES_SKIM, COST_SKIMS
from aeq_cmm.project.names import (
    MATCHED_BASE,
    REPEATS,
    SELECTED,
    SENSITIVITIES,
    SKIMS_OF,
    TURNS,
    UNASSIGNED,
    Companion,
    Names,
)
from aeq_cmm.project.outputs import check_cores, check_queries
from aeq_cmm.project.owned_files import routes_path
from aeq_cmm.project.pieces import ASSIGNMENT, SELECT_LINK

_KINDS = ("final", "blended")
_FOR_BENEFITS = {f"{skim}_{kind}" for skim in (*COST_SKIMS[1:], CHARGES_SKIM) for kind in _KINDS}


@dataclass(frozen=True)
class SavePlan:
    """The outputs of an assignment file. Those that its algorithm cannot give are left out."""

    config: Config
    for_benefits: bool = False  # A base or a scheme always has skims, and may have a matched base and repeats.

    @property
    def name(self) -> str:
        """The name of the result."""
        return self.config.assignment.result_name

    @property
    def skims(self) -> Mapping[str, set[str]]:
        """The cores to save, for each class that gets a matrix of skims."""
        classes = self.config.traffic_classes
        return {key: self._skim_cores(block) for key, block in classes.items() if block.skims or self.for_benefits}

    @property
    def companions(self) -> list[Companion]:
        """The tables that are saved with the result, or that may be."""
        block, abilities = self.config.assignment, self.config.abilities
        wanted = {
            TURNS: block.save_turns and abilities.turn_flows,
            SENSITIVITIES: block.save_sensitivities and abilities.sensitivities,
            MATCHED_BASE: self.for_benefits,
            REPEATS: self.for_benefits,
        }
        return [kind for kind, is_wanted in wanted.items() if is_wanted]

    @property
    def routes_file(self) -> str | None:
        """The path of the routes in the scenario's folder, if they are saved."""
        return routes_path(self.name) if self.config.assignment.save_routes and self.config.abilities.routes else None

    @property
    def select_link_names(self) -> tuple[str | None, str | None]:
        """The names of the select-link table and matrix, with None for either that is not saved."""
        block = self.config.select_links
        if block is None:
            return None, None
        name = block.output_name or f"{self.name}_select_link"
        return name if block.save_result else None, name if block.save_matrix else None

    def names(self) -> Names:
        """Return the names that the outputs take, or refuse if a matrix could not hold its cores."""
        self._check_cores()
        select_link_table, select_link_matrix = self.select_link_names
        tables = [(self.name, ASSIGNMENT), *((kind.table_name(self.name), kind.procedure) for kind in self.companions)]
        if select_link_table:
            tables.append((select_link_table, SELECT_LINK))
        matrices = [(f"{self.name}_{key}", SKIMS_OF + key) for key in self.skims]
        if self.config.assignment.allow_unreachable:
            matrices.append((f"{self.name}_unassigned", UNASSIGNED))
        if select_link_matrix:
            matrices.append((select_link_matrix, SELECTED))
        return Names(
            tables,
            [(key, file_name(key, "omx"), description) for key, description in matrices],
            [self.routes_file] if self.routes_file else [],
        )

    def _skim_cores(self, block: ClassConfig) -> set[str]:
        cores = {f"{field}_{kind}" for field, kinds in block.skims.items() for kind in kinds}
        if not self.config.abilities.stochastic:  # a stock run's benefit needs both kinds
            cores |= {f"{field}_{kind}" for field in block.skims for kind in _KINDS}
        if self.for_benefits or "blended" not in block.skims.get(self.config.assignment.time_field.casefold(), ()):
            cores.add("congested_time_blended")  # for the zones' mean trip times
        return cores | _FOR_BENEFITS

    def _check_cores(self) -> None:
        classes, queries = self.config.traffic_classes, self.config.select_links
        for block in classes.values():
            check_cores((f"{field}_final", f"the skim '{field}'") for field in block.skims)
        if self.config.assignment.allow_unreachable:
            check_cores((key, f"the unassigned trips of class '{key}'") for key in classes)
        if queries:
            cores = {}
            for key, block in classes.items():
                listed = dict.fromkeys(block.matrix_cores or ())
                cores[key] = [f"{key}_{core}" for core in listed] if len(listed) > 1 else [key]
            check_queries(cores, dict.fromkeys(classes, queries.selection), matrix=queries.save_matrix)
