"""The ids that a user's own files have, for the links, nodes and zones that an import has numbered otherwise."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arrays import Ints
from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import first_few
from aeq_cmm.tables.table import Table

_DIRECTIONS = {"AB": 1, "BA": -1}
Kind = Literal["link", "node", "zone"]


class Numbering(NamedTuple):
    """One kind of thing, in a project that was imported."""

    field: str  # which holds the files' ids
    by_label: Mapping[str, Sequence[int]]  # the project's ids of all that has an id in the imported files
    present: Collection[int]  # all the project's ids


class ImportedIds(NamedTuple):
    """Reads an id that a user has typed as the project's. Without `numberings`, every id stays as it is."""

    numberings: Mapping[str, Numbering] = {}  # by kind
    meant: str | None = None  # 'imported' or 'project', for an id that could be either

    def meant_by(self, document: object) -> "ImportedIds":
        """Obey the key `ids` of a YAML file that is yet to be checked."""
        keys = (
            {str(key).strip().lower(): value for key, value in document.items()} if isinstance(document, dict) else {}
        )
        return self._replace(meant=str(keys["ids"]).strip().lower() if keys.get("ids") else None)

    def find(self, kind: Kind, label: str) -> int | None:
        """Return the project's id for an imported one, or None if it is none. One with two meanings is refused."""
        numbering = self.numberings.get(kind)
        imported = numbering.by_label.get(label, ()) if numbering else ()
        if numbering is None or not imported:
            return None
        own = int(label) if label.isdecimal() and int(label) in numbering.present else None
        if own is not None and (own in imported or self.meant == "project"):
            return own
        if len(imported) > 1:
            listed = first_few(imported, len(imported))
            raise InputError(f"The imported {kind} id '{label}' is that of several: {listed}. Name one of those.")
        if own is not None and self.meant is None:
            raise InputError(
                f"The {kind} id {label} could mean two: the project's {label}, or its {imported[0]}, whose "
                f"'{numbering.field}' is {label}. Say which you use, with 'ids: project' or 'ids: imported' at the top "
                "of the assignment or study file."
            )
        return imported[0]

    def column(self, table: Table, name: str, kind: Kind) -> Ints:
        """Read a table's column as the project's ids. A link's may have a minus sign."""
        if kind not in self.numberings:
            return table.ids(name)
        code, labels = pd.factorize(table.labels(name))
        try:
            found = [self._signed(kind, label) for label in labels]
        except InputError as error:
            raise InputError(f"{table.subject}, in '{name}': {error}") from error
        if (is_unknown := np.array([each is None for each in found], bool)[code]).any():
            raise InputError(
                f"{table.subject} names no {kind} of the project in '{name}': {table.rows(is_unknown, name)}."
            )
        return np.asarray(np.array(found, np.int64)[code])

    def _signed(self, kind: Kind, label: str) -> int | None:
        if (found := self.find(kind, label)) is not None:
            return found
        if kind == "link" and label.startswith("-") and not label.startswith("--"):
            forward = self._signed(kind, label[1:])
            return None if forward is None else -forward
        return int(label) if label.isdecimal() and int(label) < 2**63 else None


AS_TYPED = ImportedIds()


def read_link_name(text: str, ids: ImportedIds = AS_TYPED) -> tuple[int, int] | None:
    """Read a name such as 29, 29AB or 29BA as a link id and a direction, which is 0 for both. None if it is no name."""
    text = text.strip()
    readings = [(text, 0)]
    if direction := _DIRECTIONS.get(text[-2:].upper()):
        readings.append((text[:-2].rstrip(), direction))
    for label, way in readings:
        if (link_id := ids.find("link", label)) is not None:
            return link_id, way
        if re.fullmatch("0*[0-9]{1,18}", label):
            return int(label), way
    return None
