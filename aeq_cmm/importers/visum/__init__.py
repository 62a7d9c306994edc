"""Reading a Visum model, from a network file or from exported shapefiles or lists."""

from aeq_cmm.importers.visum.files import is_visum
from aeq_cmm.importers.visum.model import read_visum

__all__ = ["is_visum", "read_visum"]
