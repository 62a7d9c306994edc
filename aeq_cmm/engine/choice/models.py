"""The table of choice models, by algorithm name."""

from collections.abc import Callable
from dataclasses import dataclass

from aeq_cmm.engine.choice.cmm import Cmm
from aeq_cmm.engine.choice.cmm_gradient import GradientCmm
from aeq_cmm.engine.choice.logit import COMMONALITY, PATH_SIZE, PLAIN, Logit
from aeq_cmm.engine.choice.probit import Probit
from aeq_cmm.engine.choice.simulation import SimulatedProbit
from aeq_cmm.engine.choice.state import ChoiceModel


@dataclass(frozen=True)
class ModelOptions:
    """Settings that only some models read."""

    scale: float | None = None
    draws: int | None = None
    seed: int = 0
    as_in_paper: bool = False


MODELS: dict[str, Callable[[ModelOptions], ChoiceModel]] = {
    "cmm-sue": lambda options: GradientCmm() if options.as_in_paper else Cmm(),
    "mnp-sue": lambda options: SimulatedProbit(options.draws, options.seed) if options.draws else Probit(),
    "mnl-sue": lambda options: Logit(PLAIN, options.scale),
    "c-logit-sue": lambda options: Logit(COMMONALITY, options.scale),
    "psl-sue": lambda options: Logit(PATH_SIZE, options.scale),
}
