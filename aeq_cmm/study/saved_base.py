"""How far a study's base is from the base that the project has saved, where their models differ."""

from contextlib import suppress

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.geh import geh
from aeq_cmm.common.notes import Note, warning
from aeq_cmm.common.wording import counted
from aeq_cmm.results.result import Result, inside
from aeq_cmm.study.assumptions import model_words
from aeq_cmm.study.checked_study import CheckedStudy

_NOTABLE_GEH = 5


def saved_base_notes(checked: CheckedStudy) -> list[Note]:
    """Warn of each saved base whose model is not the study's, as a validation of it would not be the study's."""
    first_year = next(iter(checked.file.years))
    notes: dict[str, Note] = {}  # by the saved base, which several periods may share
    for case in sorted(checked.bases(first_year), key=lambda case: len(checked.file.changes_of(*case))):
        name = checked.reader.configs[case.period].assignment.result_name
        with suppress(InputError):  # it has not been run
            saved, own = checked.load_named(name), checked.load(case)
            if name not in notes and _model(saved) != _model(own):
                changes = f", with the changes of {first_year}" if checked.file.changes_of(*case) else ""
                notes[name] = warning("other_model", _sentences(saved, own, changes), about=name)
    return list(notes.values())


def _model(result: Result) -> str:
    record = inside(result).record
    methods = [each.routes["method"] for each in record.classes.values() if each.routes.get("method")]
    return model_words(record.algorithm or "another algorithm", methods)


def _sentences(saved: Result, own: Result, changes: str) -> str:
    before, after = (result.links.set_index(["link_id", "direction"]).flow for result in (saved, own))
    before, after = before.align(after, fill_value=0.0)
    distance = (after - before).abs().sum() / (before.sum() or 1.0)
    notable = counted(int((geh(before, after) > _NOTABLE_GEH).sum()), "link direction")
    outdated = ", and is out of date" if inside(saved).notes else ""
    return (
        f"The saved result '{saved.name}' is by {_model(saved)}{outdated}. The study's base is by {_model(own)}"
        f"{changes}. Their flows are {distance:.1%} apart, with {notable} above a GEH of {_NOTABLE_GEH}. So validate "
        f"the study's own base. Choose the result '{own.name}' in QGIS, or run: "
        f'aeq-cmm validate <project folder> "{own.name}" counts.csv'
    )
