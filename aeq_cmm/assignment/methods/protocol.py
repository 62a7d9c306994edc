"""What a loading method offers: it solves, gives outputs, starts a scheme, and says what it cannot do."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from aeq_cmm.assignment.record import RunRecord
from aeq_cmm.assignment.settings import Settings
from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.blocks.outputs import Selected, SolvedRoutes
from aeq_cmm.engine.blocks.problem import BaseRoutes
from aeq_cmm.engine.blocks.skims import BlockSkims
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.simulation.deviations import Total
from aeq_cmm.inputs.carry_over import Carrier
from aeq_cmm.inputs.classes import ClassInputs
from aeq_cmm.inputs.inputs import Inputs
from aeq_cmm.inputs.warm_start import WarmStart


class BlockJobs(NamedTuple):
    """The functions that read a solved block. `blocks.outputs` and `blocks.skims` describe them."""

    turn_flows: Callable[[Block], Floats]
    pair_trips: Callable[[Block], tuple[Ints, Ints, Floats]]
    select_link: Callable[[Block, Floats], Selected]
    solved_routes: Callable[..., SolvedRoutes]
    skim: Callable[[Block, Floats, Floats, bool], BlockSkims]


class ClassChange(NamedTuple):
    """A class that both a base and its scheme have."""

    base_index: int  # its index among the base's classes
    old: ClassInputs
    new: ClassInputs
    carrier: Carrier
    base_zone: Ints  # [zone of the scheme] its index in the base, or -1
    trips: Floats  # [origin, destination] those that decide how much is sampled: the base's, or else the scheme's


class Solved(Protocol):
    """An equilibrium, with whatever its method has kept."""

    @property
    def equilibrium(self) -> Equilibrium:
        """The flows and times, and whether they met their targets."""

    @property
    def jobs(self) -> BlockJobs:
        """The functions that read outputs from its blocks."""

    def arc_flows(self) -> list[Floats]:
        """Return each class's vehicles, by core and arc."""

    def gaps_and_targets(self) -> tuple[str, str]:
        """Return two phrases for a message: the gaps at which the run ended, and their targets."""

    def add_to_record(self, record: RunRecord) -> None:
        """Add the figures that only this method has, and blank the route settings that it did not use."""

    def warm_start(self) -> WarmStart:
        """Return the routes that a later run can start from, or refuse if there are none."""

    def start_scheme(
        self, inputs: Inputs, changes: Sequence[ClassChange]
    ) -> tuple[WarmStart | None, dict[str, BaseRoutes]]:
        """Return what a scheme starts from, and by class name what it needs to know of this base's routes."""

    def start_again(self) -> WarmStart:
        """Return a start from which the same pairs are solved on the same routes."""

    def start_matched(self, scheme: "Solved", changes: Sequence[ClassChange]) -> WarmStart | None:
        """Return a start that gives this base the routes that its scheme added, or None if it added none."""

    def deviations(self, totals: Sequence[Total]) -> Floats | None:
        """Return those of `total_deviations`, or None if one run cannot tell its own sampling error."""


class LoadingMethod(Protocol):
    """A way to load trips onto links. It has no state."""

    report_row: type[Any]  # the named tuple that it reports for each iteration

    def faults(self, inputs: Inputs, settings: Settings) -> list[str]:
        """Return a message for each setting that this method cannot work with."""

    def solve(self, inputs: Inputs, settings: Settings, loading: Loading, start: WarmStart | None) -> Solved:
        """Find the equilibrium."""
