"""Giving a junction another control."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aeq_cmm.common.errors import InputError
from aeq_cmm.config.change_keys import ControlJunction, Stated
from aeq_cmm.inputs.junctions.placing import OVERRIDES
from aeq_cmm.study.changes.network import EditedNetwork
from aeq_cmm.tables.junctions import MAJOR, ROUNDABOUT, SIGNAL, STOP, UNCONTROLLED, YIELD

_WORDS = {
    STOP: "a junction whose minor roads stop",
    YIELD: "a junction whose minor roads give way",
    ROUNDABOUT: "a roundabout",
    SIGNAL: "a signal, timed to its flows",
    UNCONTROLLED: "a junction with no queues",
}


def junction_table(
    network: EditedNetwork, change: ControlJunction, stated: Stated, earlier: Sequence[Stated]
) -> tuple[pd.DataFrame, str]:
    """Return a table in the form of `read_junctions`, and say what it does. The last change to a junction stands."""
    links = network.links
    arms = links[(links.a_node == change.junction) | (links.b_node == change.junction)]
    if arms.empty:
        raise InputError(f"the network has no node {change.junction}, or no link leads to it.")
    major = change.major or [0, 0]
    row = {"node_id": change.junction, "control": change.control, **dict(zip(MAJOR, major, strict=True))}
    table = pd.DataFrame([row | {"cycle": change.cycle or np.nan}])
    table.attrs |= {"subject": f"The junction at {stated.place}", OVERRIDES: True}

    sentence = f"Makes node {change.junction} {_WORDS[change.control]}"
    if change.major and change.control in {STOP, YIELD}:
        sentence += f", with links {major[0]} and {major[1]} as its major road"
    if change.cycle and change.control == SIGNAL:
        sentence += f", with a cycle of {change.cycle:g} s"
    rivals = [
        each for each in earlier if isinstance(each.change, ControlJunction) and each.change.junction == change.junction
    ]
    return table, sentence + (f", in place of what {rivals[-1].place} makes it." if rivals else ".")
