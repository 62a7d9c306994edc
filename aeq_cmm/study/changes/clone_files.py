"""Choosing whose demand, turns, functions and assignment file a case uses, and saying what a clone brings."""

from collections.abc import Mapping, Sequence
from copy import copy

from aeq_cmm.common.errors import PlacedFault, refuse
from aeq_cmm.config.change_keys import Stated, TakeScenario, Turn
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.network import StoredNetwork
from aeq_cmm.runs.named_files import NamedFiles
from aeq_cmm.study.changes.changed_model import ChangedModel
from aeq_cmm.study.changes.clone_history import Author, Differences
from aeq_cmm.study.changes.merged_files import DELAY_FUNCTIONS, MergedFiles
from aeq_cmm.study.changes.network import Model


class CaseFiles:
    """The files of each period, in the project and in its clones."""

    def __init__(self, model: Model, own_files: Mapping[str | None, NamedFiles]) -> None:
        self._model = model
        self._own_files = own_files  # by period
        self._merged: dict[tuple[str, str | None], MergedFiles] = {}  # by clone and period

    def files_of(self, home: ScenarioFolder, period: str | None) -> NamedFiles:
        """Return the files of a period, as the project has them or as a cloned scenario changes them."""
        return self._own_files[period] if home == self._model.base.home else self._merged_files(home.name, period)

    def source_of(self, changes: Sequence[Stated], period: str | None, changed: ChangedModel) -> StoredNetwork:
        """Choose whose files and zones a case uses: a clone's if it has changed any, or else the base's."""
        owners = []
        for stated in changes:
            if isinstance(stated.change, TakeScenario):
                files = self._merged_files(stated.change.scenario, period)
                _describe(changed, stated, files)
                if _own(files):
                    _refuse_rival_turns(changes, stated, files)
                    owners.append((stated, files))
        if not owners:
            return self._model.base
        owners.sort(key=lambda owner: _own(owner[1]) == [DELAY_FUNCTIONS])
        (first, files), *others = owners
        for stated, other in others:
            _report_second_owner(changed, stated, other, first, files)
        source = copy(self._model.clones[files.home.name])
        base = self._model.base.tables
        zone_id = base.zone_id if files.zones_author == Author.PROJECT else source.tables.zone_id
        source.tables = source.tables._replace(zone_id=zone_id, modes=base.modes | source.tables.modes)
        return source

    def _merged_files(self, clone: str, period: str | None) -> MergedFiles:
        if (clone, period) not in self._merged:
            self._merged[clone, period] = MergedFiles(self._model.histories[clone], self._own_files[period].config_path)
        return self._merged[clone, period]


def _own(files: MergedFiles) -> list[str]:
    """Name what a scheme takes from a clone, apart from links."""
    return list(dict.fromkeys(each.subject for each in files.differences if each.author != Author.PROJECT))


def _describe(changed: ChangedModel, stated: Stated, files: MergedFiles) -> None:
    """Say what else a clone brings and what it does not, and warn once of all that may not be its own."""
    differences = [*changed.differences[stated.number], *files.differences]
    if own := _own(files):
        changed.sentences[stated.number] += f" It has its own {' and '.join(own)}."
    if later := _in_words(differences, Author.PROJECT):
        changed.sentences[stated.number] += f" What the project has changed since the cloning stays: {later}."
    if doubtful := _in_words(differences, Author.UNKNOWN):
        changed.warnings.append(
            f"{stated.place}: the project may have been edited after '{files.home.name}' was cloned, and nothing shows "
            f"which of the two changed these: {doubtful}. The clone's are taken, and count as part of the scheme. If "
            "one is a mend of the project's, make it in the clone too."
        )


def _in_words(differences: Differences, author: Author) -> str:
    chosen = (each for each in differences if each.author == author)
    return "; ".join(each.subject + (f" ({each.detail})" if each.detail else "") for each in chosen)


def _report_second_owner(
    changed: ChangedModel, stated: Stated, files: MergedFiles, first: Stated, used: MergedFiles
) -> None:
    """Refuse a second clone with inputs of its own. One that has only functions loses them, with a warning."""
    conflict = (
        f"{stated.place}: this scenario has its own {' and '.join(_own(files))}, and that of {first.place} has inputs "
        "of its own too. A scheme can take those of only one."
    )
    if _own(files) != [DELAY_FUNCTIONS]:
        refuse([PlacedFault(conflict)])
    if files.functions != used.functions:
        changed.warnings.append(f"{conflict} So these are not used. Copy them to the scenario '{used.home.name}'.")


def _refuse_rival_turns(changes: Sequence[Stated], taken: Stated, files: MergedFiles) -> None:
    """Refuse a turn at a node where a clone's rules differ from the project's, as it would hide that difference."""
    turns = [(stated, stated.change.turn[1]) for stated in changes if isinstance(stated.change, Turn)]
    changed_nodes = files.changed_turn_nodes() if turns else set()
    for stated, node in turns:
        if node in changed_nodes:
            fault = (
                f"{taken.place}: this scenario changes turns at node {node}, and so does {stated.place}. State them "
                "all as changes of the kind 'turn'."
            )
            refuse([PlacedFault(fault)])
