"""The saved cases of all a project's studies, found by their inputs."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from aeq_cmm.assignment.record import CaseRecord
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import spelt
from aeq_cmm.project import storage
from aeq_cmm.project.copies import copied_outputs
from aeq_cmm.project.folders import ScenarioFolder
from aeq_cmm.project.pieces import Outputs
from aeq_cmm.project.saved_results import SavedResult, listed_results, read_result


class Wanted(NamedTuple):
    """What a saved result must have, to stand for a case."""

    record: CaseRecord
    classes: Collection[str]
    cross_checks: Collection[str]


class Shelf:
    """Knows the results that a study may use. With `overwrite`, those are only the ones that it has saved itself."""

    def __init__(self, home: ScenarioFolder, *, overwrite: bool) -> None:
        self._home = home
        self._saved: dict[str, SavedResult] = {}
        for name in () if overwrite else listed_results(home):
            with suppress(InputError):  # a damaged result, or a later release's, is no case that can be used
                self._saved[name] = read_result(home, name)

    def foreign(self, name: str, study: Path) -> SavedResult | None:
        """Return the result of some name, if a study file of this one's stem did not make it."""
        saved = self._named(name)
        case = saved.record.case if saved else None
        return None if case and spelt(Path(case.study).stem, [study.stem]) else saved

    def run_of(self, name: str) -> str | None:
        """Return the id of a saved result."""
        saved = self._named(name)
        return saved.procedure_id if saved else None

    def has(self, name: str, wanted: Wanted, base_name: str | None) -> bool:
        """Say whether a case is saved under its own name, as a scheme of the result `base_name` if it is a scheme."""
        saved = self._named(name)
        if saved is None or saved.record.case != wanted.record or not _serves(saved, wanted):
            return False
        return base_name is None or saved.record.base_run == self.run_of(base_name)

    def twin(self, wanted: Wanted) -> SavedResult | None:
        """Find a result that was solved from the same inputs, under any name."""
        return next((saved for saved in self._saved.values() if _serves(saved, wanted)), None)

    def save(self, name: str, outputs: Outputs) -> None:
        """Save a case, in the place of any result of its name."""
        storage.save({self._home.path: outputs}, overwrite=True)
        self._saved.pop(spelt(name, list(self._saved)) or name, None)
        self._saved[name] = read_result(self._home, name)

    def copy(self, twin: SavedResult, name: str, wanted: Wanted, base_name: str | None) -> None:
        """Save a case as a copy of its twin, with only the cross-checks that are wanted."""
        record = twin.record.model_copy(update={"case": wanted.record})
        if base_name:
            record.base_run = self.run_of(base_name)
            record.cross_checks = {key: twin.record.cross_checks[key] for key in wanted.cross_checks}
        self.save(name, copied_outputs(twin, name, record))

    def _named(self, name: str) -> SavedResult | None:
        return self._saved.get(spelt(name, list(self._saved)) or name)


def _serves(saved: SavedResult, wanted: Wanted) -> bool:
    """Say whether a result has the same inputs, still has its skims, and would not be called out of date."""
    case = saved.record.case
    if (
        case is None
        or case.digest != wanted.record.digest
        or set(wanted.cross_checks) - saved.record.cross_checks.keys()
    ):
        return False
    return set(wanted.classes) <= saved.skimmed_classes() and not saved.edited_links()
