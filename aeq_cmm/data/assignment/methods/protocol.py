"""What a loading method offers: it solves, gives outputs, starts a scheme, and says what it cannot do."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from aeq_cmm.data.assignment.settings import Settings
from aeq_cmm.data.inputs.carrying import Carrier
from aeq_cmm.data.inputs.checked import Inputs
from aeq_cmm.data.inputs.classes import ClassInputs
from aeq_cmm.data.inputs.warm import WarmStart
from aeq_cmm.data.records.run_record import RunRecord
from aeq_cmm.engine.blocks.block import Block
from aeq_cmm.engine.blocks.outputs import Selected, SolvedRoutes
from aeq_cmm.engine.blocks.problem import BaseRoutes
from aeq_cmm.engine.blocks.skims import BlockSkims
from aeq_cmm.engine.equilibrium.iterating import Equilibrium
from aeq_cmm.engine.kernels import Floats, Ints
from aeq_cmm.engine.loading import Loading
from aeq_cmm.engine.routes.table import RouteTable


class BlockJobs(NamedTuple):
    """The functions that read a solved block. `blocks.outputs` and `blocks.skims` describe them."""

    turn_flows: Callable[[Block], Floats]
    pair_trips: Callable[[Block], tuple[Ints, Ints, Floats]]
    select_link: Callable[[Block, Floats], Selected]
    solved_routes: Callable[..., SolvedRoutes]
    skim: Callable[[Block, Floats, Floats, bool], BlockSkims]
    zero_demand_pairs: Callable[..., tuple[Ints, Ints, Floats, RouteTable | None]]


class ClassChange(NamedTuple):
    """A class that both a base and its scheme have."""

    base_index: int  # its index among the base's classes
    old: ClassInputs
    new: ClassInputs
    carrier: Carrier
    base_zone: Ints  # [zone of the scheme] its index in the base, or -1
    weight: Floats  # [origin, destination] the trips in the base, or else in the scheme, over the base's mean
    new_routes: RouteTable | None = None  # on the base's links, for the pairs that have trips in the scheme alone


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

    def sampling_effort(self, change: ClassChange, origin: Ints, destination: Ints) -> Floats | Ints:
        """Return the `effort` for `zero_demand_pairs` that treats a scheme's new pairs as the scheme will."""

    def start_scheme(
        self, inputs: Inputs, changes: Sequence[ClassChange]
    ) -> tuple[WarmStart | None, dict[str, BaseRoutes]]:
        """Return what a scheme starts from, and by class name what it needs to know of this base's routes."""


class LoadingMethod(Protocol):
    """A way to load trips onto links. It has no state."""

    report_row: type[Any]  # the named tuple that it reports for each iteration
    why_no_routes: str | None  # a sentence, if its routes cannot be listed or saved
    why_no_gradients: str | None  # a sentence, if it has no sensitivities and cannot fit demand

    def faults(self, inputs: Inputs, settings: Settings) -> list[str]:
        """Return a message for each setting that this method cannot work with."""

    def solve(self, inputs: Inputs, settings: Settings, loading: Loading, start: WarmStart | None) -> Solved:
        """Find the equilibrium."""
