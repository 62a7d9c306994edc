"""Reading an EMME scenario from its batch files or its shapefile export."""

from aeq_cmm.importers.emme.contents import is_emme
from aeq_cmm.importers.emme.scenario import read_emme

__all__ = ["is_emme", "read_emme"]
