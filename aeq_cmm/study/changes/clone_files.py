"""Choosing whose demand, turns and assignment file a case uses: the project's, or a cloned scenario's."""

import filecmp
from collections.abc import Mapping, Sequence
from pathlib import Path

from aeq_cmm.common.errors import PlacedFault, refuse
from aeq_cmm.config.change_keys import Stated, TakeScenario, Turn
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.network import StoredNetwork, with_project_turns
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.study.changes.changed_model import ChangedModel
from aeq_cmm.study.changes.network import Model
from aeq_cmm.tables.turns import read_turns


class CaseFiles:
    """The files of each period, in the project and in its clones."""

    def __init__(self, model: Model, own_files: Mapping[str | None, NamedFiles]) -> None:
        self._model = model
        self._own_files = own_files  # by period

    def files_of(self, home: ScenarioFolder, period: str | None) -> NamedFiles:
        """Return the files of a period, as the project or a cloned scenario has them."""
        if home == self._model.base.home:
            return self._own_files[period]
        path = self._own_files[period].config_path
        return NamedFiles(home, NamedFiles(home, path).path(path.name, "."))

    def source_of(self, changes: Sequence[Stated], period: str | None, changed: ChangedModel) -> StoredNetwork:
        """Choose whose demand, turns and assignment file a case uses: a clone's if they differ, or else the base's."""
        source = self._model.base
        first: Stated | None = None
        for stated in changes:
            if not isinstance(stated.change, TakeScenario):
                continue
            clone = self._model.clones[stated.change.scenario]
            if own := self._own_inputs(clone, period):
                if first:
                    fault = (
                        f"{stated.place}: this scenario has its own {' and '.join(own)}, and that of {first.place} has "
                        "inputs of its own too. A scheme can take those of only one."
                    )
                    refuse([PlacedFault(fault)])
                self._refuse_rival_turns(changes, period, clone, stated)
                source, first = clone, stated
                changed.sentences[stated.number] += f" It has its own {' and '.join(own)}."
        return source

    def _refuse_rival_turns(
        self, changes: Sequence[Stated], period: str | None, clone: StoredNetwork, taken: Stated
    ) -> None:
        """Refuse a turn at a node where a clone's rules differ from the project's, as it would hide that difference."""
        turns = [stated for stated in changes if isinstance(stated.change, Turn)]
        if not turns:
            return
        base_rules, rules = (_turn_rules(self.files_of(each.home, period), each) for each in (self._model.base, clone))
        changed_nodes = {via_node for via_node, _ in base_rules ^ rules}
        for stated in turns:
            if isinstance(stated.change, Turn) and stated.change.turn[1] in changed_nodes:
                fault = (
                    f"{taken.place}: this scenario changes turns at node {stated.change.turn[1]}, and so does "
                    f"{stated.place}. State them all as changes of the kind 'turn'."
                )
                refuse([PlacedFault(fault)])

    def _own_inputs(self, clone: StoredNetwork, period: str | None) -> list[str]:
        """Name what differs between a clone and the project, apart from the links."""
        base = self._model.base
        base_paths, paths = (_paths(self.files_of(network.home, period)) for network in (base, clone))
        own = [path.name for path in paths if not any(filecmp.cmp(path, other, shallow=False) for other in base_paths)]
        base_turns, turns = (with_project_turns(Turns(), network.home.path) for network in (base, clone))
        if [table.to_csv() for table in turns.tables] != [table.to_csv() for table in base_turns.tables]:
            own.append("turn restrictions")
        if turns.u_turns != base_turns.u_turns:
            own.append("rule for U-turns")
        if clone.tables.zone_id.tolist() != base.tables.zone_id.tolist():
            own.append("zones")
        return list(dict.fromkeys(own))


def _turn_rules(files: NamedFiles, network: StoredNetwork) -> set[tuple[int, str]]:
    """Return each row of a scenario's turn tables as text, with each node that it may be at."""
    path = files.turns(files.config)
    turns = with_project_turns(Turns([read_turns(path, files.ids)] if path else []), network.home.path)
    rules = set()
    for row in (row for table in turns.tables for row in table.to_dict("records")):
        if "via_node" in row:
            nodes = {row["via_node"]}
        else:
            ends = network.links.reindex([abs(row["from_link"]), abs(row["to_link"])])[["a_node", "b_node"]]
            nodes = set(ends.iloc[0]) & set(ends.iloc[1])
        rules |= {(node, str(row)) for node in nodes}
    return rules


def _paths(files: NamedFiles) -> list[Path]:
    """List an assignment file, and all the files that it names."""
    config = files.config
    classes = config.traffic_classes.values()
    supplied = [config.routes.supplied, *(block.routes.supplied for block in classes)]
    routes = [files.path(text, "routes") for text in supplied if isinstance(text, str)]
    return [files.config_path, *map(files.demand, classes), *routes, *filter(None, [files.turns(config)])]
