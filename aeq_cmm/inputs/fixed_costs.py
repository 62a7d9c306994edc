"""A class's fixed costs: which link fields make them up, and which of those are charges that someone collects."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from aeq_cmm.common.arguments import number
from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import Faults
from aeq_cmm.common.wording import suggest
from aeq_cmm.inputs.links import Links
from aeq_cmm.inputs.supply import checked_field

_RUNNING_COST = re.compile(r"dist|length|fuel|operat|(^|_)(km|miles?|len|voc)($|_)")


class FixedCosts(NamedTuple):
    """Fixed costs as the user states them."""

    terms: Mapping[str, float] = {}  # the multiplier that turns each link field into money
    charges: Collection[str] | None = None  # the fields that someone collects; None leaves that to their names

    def charged_fields(self, *, in_money: bool) -> list[str]:
        """List the fields that are charges. `in_money` says whether the run gives any value of time.

        Unless they are listed, they are those with 'toll' in their names. A class's only field is one too if it is in
        money, and its name is not that of a running cost.
        """
        if self.charges is not None:
            return [field for field in self.terms if field in self.charges]
        is_only_field = in_money and len(self.terms) == 1
        return [
            field
            for field in self.terms
            if "toll" in field.casefold() or (is_only_field and not _RUNNING_COST.search(field.casefold()))
        ]


def checked_terms(costs: FixedCosts, links: Links, class_name: str, faults: Faults) -> dict[str, Floats]:
    """Return what each field costs a class on each link, in money. A value that is refused counts as 0."""
    for field in costs.charges or ():
        if field not in costs.terms:
            faults.append(
                f"Class '{class_name}' has '{field}' in its charges, but not in its fixed_cost. "
                + suggest(field, costs.terms)
            )
    terms = {}
    for field, multiplier in costs.terms.items():
        rate = 0.0
        values = np.zeros(len(links))
        with faults.collect():
            rate = number(f"fixed cost multiplier of class {class_name}", multiplier, at_least=0)
        with faults.collect():
            filled = links.zero_filled(field, "fixed cost") != 0
            values = checked_field(links, links.open & filled, field, "fixed cost", faults)
        terms[field] = np.nan_to_num(values) * rate
    return terms


def with_summed_field(network: pd.DataFrame, name: str, costs: FixedCosts) -> pd.DataFrame:
    """Add a field with the sum of several terms to a table of links, as AequilibraE's classes take only one field."""
    links = Links.of_network(network, np.empty(0, np.int64), closed=np.ones(len(network), bool))
    terms = checked_terms(costs, links, name, Faults())  # each class reports the faults on its own links
    columns = links.frame(links.columns(name, np.sum(list(terms.values()), axis=0)))
    return network.join(columns[[f"{name}_ab", f"{name}_ba"]], on="link_id")
