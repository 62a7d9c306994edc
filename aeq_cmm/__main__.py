"""`python -m aeq_cmm` is the `aeq-cmm` command."""

import sys

if not sys.flags.safe_path:
    del sys.path[0]  # the current folder, where a subfolder named qgis would make AequilibraE think that it is in QGIS

from aeq_cmm.cli import main

main(prog_name="aeq-cmm")
