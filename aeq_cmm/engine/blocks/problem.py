"""An assignment, stated in arrays. Zones and links are indices."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.blocks.warm import BlockStart
from aeq_cmm.engine.choice.state import ChoiceModel
from aeq_cmm.engine.delay.functions import AnyDelay
from aeq_cmm.engine.routes.network import CompressedGraph
from aeq_cmm.engine.routes.table import RouteTable
from aeq_cmm.engine.search.generators import Generation
from aeq_cmm.engine.search.lineage import Lineage

# A pair that has trips in only one of a base and its scheme gets this many in the other. They move no flow, but they
# give the pair routes in both, so that its two costs can be compared.
TRICKLE = 1e-30


@dataclass(frozen=True)
class Perception:
    """How a class misjudges costs. Of `link_variance`, `variance` and `spread`, the first that is set is used."""

    spread: float = 0.15
    variance: float | None = None
    link_variance: Floats | None = None  # [link]
    own_share: float = 1e-4
    floor: float | None = None  # see `Variances`; a scheme takes its base's
    matrices: Mapping[tuple[int, int], Floats] = field(default_factory=dict)  # whole covariances, by OD pair


@dataclass(frozen=True)
class Elasticity:
    """How a class's trips answer to their expected perceived cost. The module `demand` has the formulas."""

    sensitivity: float
    pivot: Floats  # [origin, destination]
    scale: Floats | None = None  # [origin, destination] for a constant elasticity, which is then -sensitivity


@dataclass(frozen=True)
class BaseRoutes:
    """What a scheme knows of the base whose routes it starts from."""

    search_cost: Floats  # [link] the cost at which the base found its routes; infinite on a link that it lacked
    lost: Ints  # [origin, destination] how many of its routes the scheme breaks
    weight: Floats  # [origin, destination] the trips that decide how many routes are sampled, over the base's mean


@dataclass(frozen=True)
class Travellers:
    """What all OD pairs of a class have in common."""

    name: str
    zone_id: Ints  # [zone] for messages and seeds
    graph: CompressedGraph
    pce: float
    fixed_cost: Floats  # [link]
    model: ChoiceModel
    generation: Generation
    grow: bool
    arc_name: Ints  # [part, arc] a key that gives each arc random draws of its own

    def arc_costs(self, time: Floats) -> Floats:
        """Return each arc's generalised cost at these link times."""
        return self.graph.costs(time + self.fixed_cost)


@dataclass(frozen=True)
class ClassProblem:
    """One traffic class."""

    travellers: Travellers
    demand: Floats  # [origin, destination, core]
    perception: Perception
    supplied: RouteTable | None = None
    starts: Sequence[BlockStart] = ()  # the blocks of an earlier run on the same arcs, to which `supplied` adds
    elasticity: Elasticity | None = None
    base_routes: BaseRoutes | None = None
    lineage: Lineage | None = None  # if it meets the travellers of a base


@dataclass(frozen=True)
class Problem:
    """All classes, and the links that they share."""

    delay: AnyDelay
    classes: list[ClassProblem]
