"""What is said about a result, kept as values until it is shown."""

from collections.abc import Hashable, Iterable, Sequence
from enum import Enum
from typing import Generic, NamedTuple, TypeVar

Place = TypeVar("Place", bound=Hashable)


class Severity(Enum):
    """Whether a note asks anything of its reader."""

    EXPLANATION = "explanation"  # how a figure was found, or what follows from what was asked for
    WARNING = "warning"  # something to check or to mend


class Note(NamedTuple):
    """One finding. Notes of one kind about one thing are the same finding, though their figures may differ."""

    kind: str  # such as 'overload'
    severity: Severity
    about: str  # what tells findings of one kind apart, such as a class's name. It is empty if a kind has only one.
    text: str  # whole sentences, for people alone

    @property
    def is_warning(self) -> bool:
        """Whether the reader should act on it."""
        return self.severity is Severity.WARNING

    def __str__(self) -> str:
        return self.text


class Finding(NamedTuple, Generic[Place]):
    """A note, and the places that it is true of, such as cases or schemes."""

    note: Note  # as the first place has it
    places: list[Place]  # those that have these very words
    likewise: list[Place]  # those that have it with other figures


def warning(kind: str, text: str, about: str = "") -> Note:
    """Make a note that the reader should act on."""
    return Note(kind, Severity.WARNING, about, text)


def explanation(kind: str, text: str, about: str = "") -> Note:
    """Make a note that asks nothing of the reader."""
    return Note(kind, Severity.EXPLANATION, about, text)


def texts(notes: Iterable[Note]) -> list[str]:
    """Return the sentences of some notes."""
    return [note.text for note in notes]


def marked(notes: Sequence[Note]) -> list[str]:
    """Return the sentences of some notes, for plain text in which nothing else shows which are warnings."""
    return [f"Warning: {note}" if note.is_warning else note.text for note in notes]


def gathered(notes: Iterable[tuple[Place, Note]]) -> list[Finding[Place]]:
    """Give each finding once, with its places, in the order in which they first come."""
    findings: dict[tuple[str, Severity, str], Finding[Place]] = {}
    for place, note in notes:
        finding = findings.setdefault((note.kind, note.severity, note.about), Finding(note, [], []))
        if place not in finding.places + finding.likewise:
            (finding.places if note == finding.note else finding.likewise).append(place)
    return list(findings.values())
