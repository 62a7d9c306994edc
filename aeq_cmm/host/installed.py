"""The adapter that suits the installed AequilibraE. Both adapters offer these names."""

from typing import TYPE_CHECKING

import aequilibrae

IS_2 = not hasattr(aequilibrae, "TrafficAssignment")

if TYPE_CHECKING or IS_2:
    from aeq_cmm.host.aeq2.assignment import StochasticAssignment, register
    from aeq_cmm.host.aeq2.from_inputs import assignment_for, fill_from_solution, run_stock
    from aeq_cmm.host.aeq2.projects import create_example, create_project, project_for_scripts, refreshing_open_project
    from aeq_cmm.host.aeq2.stock import refuse_for_stock
else:
    from aeq_cmm.host.aeq1.assignment import StochasticAssignment, register
    from aeq_cmm.host.aeq1.from_inputs import assignment_for, fill_from_solution, refuse_for_stock, run_stock
    from aeq_cmm.host.aeq1.projects import create_example, create_project, project_for_scripts, refreshing_open_project

__all__ = [
    "IS_2",
    "StochasticAssignment",
    "assignment_for",
    "create_example",
    "create_project",
    "fill_from_solution",
    "project_for_scripts",
    "refreshing_open_project",
    "refuse_for_stock",
    "register",
    "run_stock",
]
