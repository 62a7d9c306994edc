"""A QGIS Processing plugin that runs `aeq-cmm` as a separate process. It needs nothing but QGIS itself."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider

from .command import SetUp
from .counts import Calibrate, Validate
from .modelling import CheckProject, ImportLayers, ImportModel, NewProject, PrepareProject
from .selecting import SelectLink
from .siting import AddZone
from .solving import CompareScenarios, SolveScenarios, StochasticAssignment
from .studying import AddChange, RunStudy


class Provider(QgsProcessingProvider):
    """The entry in the Processing toolbox."""

    def id(self) -> str:
        """The prefix of the algorithms' ids."""
        return "aeq_cmm"

    def name(self) -> str:
        """What the toolbox shows."""
        return "Stochastic assignment (aeq_cmm)"

    def loadAlgorithms(self) -> None:
        """Called by QGIS."""
        modelling = SetUp, NewProject, ImportModel, ImportLayers, PrepareProject, CheckProject
        solving = StochasticAssignment, SolveScenarios, CompareScenarios, SelectLink, AddChange, AddZone, RunStudy
        for kind in (*modelling, *solving, Validate, Calibrate):
            self.addAlgorithm(kind())


class Plugin:
    """Adds the provider, with a window or without."""

    provider: Provider | None = None

    def initProcessing(self) -> None:
        """Called by `qgis_process`."""
        if self.provider is None:
            self.provider = Provider()
            QgsApplication.processingRegistry().addProvider(self.provider)

    def initGui(self) -> None:
        """Called by QGIS Desktop."""
        self.initProcessing()

    def unload(self) -> None:
        """Called when the plugin is switched off."""
        if self.provider is not None:
            QgsApplication.processingRegistry().removeProvider(self.provider)
            self.provider = None


def classFactory(iface: Any) -> Plugin:
    """The entry point that QGIS looks for."""
    return Plugin()
