"""Which parameters of a delay function add up along a road, so that the pieces of a link take the time of the whole.

Those are the parameters p for which t(s fftime, s p) = s t(fftime, p), whatever the share s and the flow.
"""

from collections.abc import Collection, Mapping
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np

from aeq_cmm.inputs.formulas import Formula
from aeq_cmm.inputs.link_functions import NamedFunction

_MOST_LENGTHS = 4  # parameters of one formula that are tried together
_TRIALS = 64


class DelayShares(NamedTuple):
    """How the delay of one function is shared out along a link."""

    function: str
    chosen_by: str | None  # the link field that names the function, or None if every link has it
    fields: Mapping[str, float | None]  # those to share out, each with what stands for an empty cell
    is_exact: bool  # whether the delay then follows the length. It does not if, say, the length is a fixed number.


def delay_shares(
    function: NamedFunction, chosen_by: str | None, stated: Mapping[str, Any], additive: Collection[str]
) -> DelayShares:
    """Find a function's shares. `stated` are the assignment file's parameters, and `additive` fields add up anyway."""
    sources = {name: source.lower() for name, source in function.sources(stated).items() if isinstance(source, str)}
    lengths: list[str] | None
    if isinstance(function.form, Formula):
        given = [name for name, source in sources.items() if source in additive]
        others = sorted(sources.keys() - given, key=lambda name: (name != "length", name))
        choices = chain.from_iterable(combinations(others, size) for size in range(_MOST_LENGTHS + 1))
        lengths = next(([*given, *more] for more in choices if _follows_length(function.form, [*given, *more])), None)
    else:
        lengths = [name for name in function.parameter_names if name == "length"]
    parameters = function.parameters or {}
    fields = {
        sources[name]: parameters[name].fill if name in parameters else None
        for name in (["length"] if lengths is None else lengths)
        if name in sources
    }
    return DelayShares(function.name, chosen_by, fields, lengths is not None and set(lengths) <= sources.keys())


def _follows_length(formula: Formula, lengths: Collection[str]) -> bool:
    """Try the equation on values of many sizes."""
    random = np.random.default_rng(0)
    values = {name: np.exp(random.uniform(-2, 2, _TRIALS)) for name in sorted(formula.names)}
    share = random.uniform(0.1, 0.9, _TRIALS)
    piece = {name: value * share if name in {"fftime", *lengths} else value for name, value in values.items()}
    with np.errstate(all="ignore"):
        return bool(np.allclose(formula(piece), share * formula(values), rtol=1e-9, atol=0, equal_nan=True))
