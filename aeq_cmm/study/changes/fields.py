"""Setting and multiplying the fields of links."""

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.common.wording import amount
from aeq_cmm.config.change_keys import EditLinks, Stated
from aeq_cmm.study.changes.network import (
    SIDES,
    STRUCTURE,
    WHOLE_LINK_FIELDS,
    Claim,
    EditedNetwork,
    driven_directions,
    side_values,
    signed_ids_of,
)
from aeq_cmm.study.changes.selection import chosen_links, in_words
from aeq_cmm.tables.numbers import both_readings, read_number, read_numbers

_TEXT_FIELDS = ("name", "link_type")
_MULTIPLIED = "multiplied"  # the value of a claim. Two factors agree, as their order does not matter.


def edit_links(network: EditedNetwork, change: EditLinks, stated: Stated) -> str:
    """Make the change, and say what it did."""
    chosen = chosen_links(network, change)
    if change.links:  # A link that only `where` selects may be one that the scheme closes.
        network.claim(Claim(stated, "", signed_ids_of(chosen & driven_directions(network.links)), "open"))
    edits: list[tuple[str, str | float]] = [*change.set.items(), *change.multiply.items()]
    edits.sort(key=lambda edit: edit[0] != "direction")  # which decides what directions the others reach
    parts = [_edit_field(network, stated, chosen, name, value) for name, value in edits]
    return f"On {in_words(network.links, chosen)}: {'; '.join(parts)}."


def typed_value(network: EditedNetwork, field: str, text: str) -> str | float:
    """Read what a user typed for a field: text, the letters of modes, a direction, or else a number."""
    if field == "modes":
        return network.mode_letters(text.replace(",", " ").split())
    number = read_number(text)
    if field == "direction":
        if number is None or number not in {-1, 0, 1}:
            raise InputError(f"'direction' must be 0 for both ways, 1 for AB or -1 for BA, not '{text}'.")
        return int(number)
    is_read = field in network.model.fields or field == "distance"
    if field in {*_TEXT_FIELDS, *network.model.function_fields} or (
        not is_read and _as_numbers(side_values(network.links, field))[1].any(axis=None)
    ):
        return text
    if number is None or not np.isfinite(number):
        advice = f"Write {readings}." if (readings := both_readings(text)) else "Write it with no unit."
        raise InputError(f"'{field}' needs a number, not '{text}'. {advice}")
    if field == "distance" and number < 0:
        raise InputError(f"'distance' is a length in metres, so it cannot be {text}.")
    return number


def writable_field(network: EditedNetwork, name: str, chosen: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """Return the field that a user names, and those of the chosen directions that the name covers."""
    if name in STRUCTURE:
        raise InputError(f"'{name}' cannot be changed. Close the link, and add another.")
    field, directions = network.find_field(name)
    return field, chosen & pd.Series({direction: direction in directions for direction in SIDES})


def _edit_field(network: EditedNetwork, stated: Stated, chosen: pd.DataFrame, name: str, value: str | float) -> str:
    """Set a field to some text, or multiply it by a number. Return the words for that."""
    field, chosen = writable_field(network, name, chosen)
    driven = driven_directions(network.links)
    reached = chosen & driven
    if not reached.any(axis=None):
        raise InputError(f"none of its links has the direction of '{name}'.")
    if field in WHOLE_LINK_FIELDS and (reached != driven)[reached.any(axis=1)].any(axis=None):
        raise InputError(f"'{field}' belongs to a whole link, so it cannot be changed in one direction.")

    before = side_values(network.links, field)
    if isinstance(value, str):
        typed = typed_value(network, field, value)
        after = pd.DataFrame(typed, before.index, before.columns)
        network.claim(Claim(stated, field, signed_ids_of(reached), typed))
        words = f"{field} from {_summary(before, reached)} to {_summary(after, reached)}"
    else:
        numbers, is_text = _as_numbers(before)
        if field in {"direction", "modes"} or (is_text & reached).any(axis=None):
            raise InputError(f"'{field}' is no quantity on these links, so it cannot be multiplied.")
        after = (numbers * value).mask(is_text, before)
        network.claim(Claim(stated, field, signed_ids_of(reached), _MULTIPLIED))
        words = f"{field} times {value:g}, from {_summary(before, reached)} to {_summary(after, reached)}"
    network.write(field, chosen, after)

    is_same = (before == after) | (before.isna() & after.isna())
    if (is_same | ~reached).all(axis=None):
        network.warn(stated, f"this leaves '{field}' as it was.")
    elif field not in {*network.model.fields, *WHOLE_LINK_FIELDS}:
        warn_of_idle_field(network, stated, field)
    return words


def warn_of_idle_field(network: EditedNetwork, stated: Stated, field: str) -> None:
    """Warn that a change writes a field which the model does not read."""
    advice = ""
    if "toll" in field:
        advice = f" Give the classes that pay it 'fixed_cost: {field}' and a 'vot'."
    elif "lane" in field or "speed" in field:
        advice = " Change the field of capacities or of times too."
    network.warn(stated, f"no assignment file reads '{field}', so changing it moves no traffic.{advice}")


def _as_numbers(values: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a field's numbers, and a mark on the cells that hold other text."""
    read = {direction: read_numbers(values[direction]) for direction in values}
    numbers = pd.DataFrame({direction: side.values for direction, side in read.items()}, values.index)
    return numbers, pd.DataFrame({direction: side.unreadable for direction, side in read.items()}, values.index)


def _summary(values: pd.DataFrame, reached: pd.DataFrame) -> str:
    """Word a field's one value on some links, or else its range."""
    cells = pd.Series(values.to_numpy(object)[reached.to_numpy()]).dropna().infer_objects()
    if cells.empty:
        return "nothing"
    if not pd.api.types.is_numeric_dtype(cells):
        return f"'{cells.iloc[0]}'" if cells.nunique() == 1 else "various"
    low, high = amount(cells.min()), amount(cells.max())
    return low if low == high else f"{low}–{high}"
