"""`python -m aeq_cmm` is the `aeq-cmm` command."""

from aeq_cmm.cli import main

main(prog_name="aeq-cmm")
