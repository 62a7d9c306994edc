"""How inputs are solved."""

import os
from dataclasses import dataclass, field
from typing import Any

from aeq_cmm.assignment.progress import Progress
from aeq_cmm.config.abilities import Abilities, abilities_of
from aeq_cmm.inputs.inputs import Inputs


@dataclass(frozen=True)
class Settings:
    """The algorithm, when to stop, and where to compute."""

    algorithm: str = "cmm-sue"
    rgap: float = 1e-6
    max_iter: int = 250
    solver: str = "newton"
    allow_unreachable: bool = False
    cores: int = os.cpu_count() or 1
    cluster: Any = None  # a `dask.distributed.Client`
    progress: Progress = field(default_factory=Progress)
    repeat: bool = False  # whether these trips have been solved before, so that any without a route are known

    def abilities(self, inputs: Inputs) -> Abilities:
        """Return what the algorithm can do with the route methods of these inputs."""
        return abilities_of(self.algorithm, *(each.user_class.routes.method for each in inputs.classes))
