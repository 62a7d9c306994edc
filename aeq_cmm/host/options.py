"""What our own setters were given, for which AequilibraE's assignment has no place."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from aeq_cmm.common.errors import Faults
from aeq_cmm.common.wording import suggest
from aeq_cmm.config.choice_settings import PerceptionSettings, RouteSettings
from aeq_cmm.inputs.turns import Turns
from aeq_cmm.project.folders import ScenarioFolder


@dataclass
class SetterValues:
    """The values given to our own setters. In `routes` and `perception`, the key None stands for all classes."""

    routes: dict[str | None, RouteSettings] = field(default_factory=lambda: {None: RouteSettings()})
    perception: dict[str | None, PerceptionSettings] = field(default_factory=lambda: {None: PerceptionSettings()})
    turns: Turns = field(default_factory=Turns)
    solver: str = "newton"
    cluster: Any = None
    home: ScenarioFolder | None = None  # where `run` read it from, and so where it saves if it has no project

    def routes_of(self, class_name: str) -> RouteSettings:
        """Return a class's route settings. What it leaves out comes from the settings for all classes."""
        return self.routes.get(class_name, RouteSettings()).over(self.routes[None])

    def perception_of(self, class_name: str) -> PerceptionSettings:
        """Return a class's perception settings. What it leaves out comes from the settings for all classes."""
        return self.perception.get(class_name, PerceptionSettings()).over(self.perception[None])

    def check_classes(self, names: Sequence[str], faults: Faults) -> None:
        """Note the settings that were given for a class that does not exist."""
        for name in (self.routes.keys() | self.perception.keys()) - {None, *names}:
            faults.append(f"Routes or perception were set for '{name}', which is no class. {suggest(name, names)}")
