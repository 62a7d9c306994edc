"""What an algorithm and its route method can do. Code asks `abilities_of`, and not for an algorithm's name."""

from dataclasses import dataclass

from aeq_cmm.engine.choice.models import MODELS
from aeq_cmm.engine.search.generators import ALL

OUR_ALGORITHMS = tuple(MODELS)
_IN_WORDS = {
    "cmm-sue": "the Cross Moment model",
    "mnp-sue": "probit",
    "psl-sue": "path-size logit",
    "c-logit-sue": "C-logit",
    "mnl-sue": "multinomial logit",
    "bfw": "deterministic equilibrium",
    "cfw": "deterministic equilibrium by conjugate Frank-Wolfe",
    "fw": "deterministic equilibrium by Frank-Wolfe",
    "frank-wolfe": "deterministic equilibrium by Frank-Wolfe",
    "msa": "deterministic equilibrium by successive averages",
    "all-or-nothing": "all-or-nothing assignment",
}


@dataclass(frozen=True, kw_only=True)
class Abilities:
    """What a run can give, and what can be done with it afterwards."""

    stochastic: bool  # It is one of ours, which has perception and expected costs, and can start from a base.
    routes: bool  # It can list its routes.
    turn_flows: bool
    sensitivities: bool
    route_sets: bool  # It keeps a set of routes for each pair, from which another solve can start.
    drawn_travellers: bool  # Its flows are those of a sample of travellers, and so are the routes of a whole model.


STOCK = Abilities(
    stochastic=False, routes=False, turn_flows=False, sensitivities=False, route_sets=False, drawn_travellers=False
)
ON_ROUTE_SETS = Abilities(
    stochastic=True, routes=True, turn_flows=True, sensitivities=True, route_sets=True, drawn_travellers=False
)
OVER_ALL_ROUTES = Abilities(
    stochastic=True, routes=True, turn_flows=True, sensitivities=True, route_sets=False, drawn_travellers=True
)


def model_name(algorithm: str | None) -> str:
    """Return an algorithm's name in words, as it stands within a sentence."""
    return _IN_WORDS.get(algorithm or "", algorithm or "an unknown model")


def abilities_of(algorithm: str | None, *route_methods: str) -> Abilities:
    """Return what an algorithm can do when its classes have these route methods, or else the default one."""
    if algorithm not in OUR_ALGORITHMS:
        return STOCK
    return OVER_ALL_ROUTES if ALL in route_methods else ON_ROUTE_SETS
