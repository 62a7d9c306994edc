"""Stochastic user equilibrium for AequilibraE.

`__init__.pyi` lists the public names. They are imported on first use, so that the command line starts at once.
"""

import lazy_loader as _lazy_loader

from aeq_cmm.common.spatialite import allow_extensions as _allow_extensions

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_allow_extensions()
