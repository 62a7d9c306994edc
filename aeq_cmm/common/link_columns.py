"""The values that a result has for each direction of a link: how they are stored, named and labelled.

A new one needs a row here, and its values in `Solution.results`. It then reaches the saved table, `Result.links`,
`Comparison.links` and the QGIS layers, and no matrix core may take its name. It is NaN in a result that lacks it.
"""

from typing import NamedTuple


class LinkColumn(NamedTuple):
    """One value of a link."""

    name: str  # in `Result.links`; `Comparison.links` adds _a and _b
    label: str  # for people, without the unit
    stem: str = ""  # starts the names of its three stored columns; empty if it has none of its own
    endings: str = "AB BA Max"  # end those names: the two directions, and then their total ('tot') or their maximum
    is_public: bool = True  # whether `Result.links` has it
    is_time: bool = False  # whether it is in the model's unit of time, so that the pieces of a split link share it
    is_traffic: bool = False  # whether it is 0 on a link that only the other result of a comparison has

    @property
    def sides(self) -> list[str]:
        """The names of its stored columns for AB and for BA."""
        return [f"{self.stem}_{ending}" for ending in self.endings.split()[:2]]


# The stems and endings are AequilibraE's, in its spelling.
LINK_COLUMNS = (
    FLOW := LinkColumn("flow", "Vehicles", is_traffic=True),  # the sum of the columns of the matrix cores
    PCE := LinkColumn("pce", "Car equivalents", "PCE", "AB BA tot", is_traffic=True),  # with the preload
    TIME := LinkColumn("time", "Time", "Congested_Time", is_time=True),
    VOC := LinkColumn("voc", "Volume over capacity", "VOC", "AB BA max", is_traffic=True),
    FREE_FLOW_TIME := LinkColumn("free_flow_time", "Free-flow time", is_time=True),  # from the run's inputs
    PRELOAD := LinkColumn("preload", "Preload", "Preload", "AB BA tot", is_public=False),
    DELAY_FACTOR := LinkColumn("delay_factor", "Time over free-flow time", "Delay_factor", is_public=False),
)
PUBLIC_COLUMNS = tuple(column for column in LINK_COLUMNS if column.is_public)
STORED_COLUMNS = {column.stem.casefold(): column for column in LINK_COLUMNS if column.stem}  # by stem, in lower case
