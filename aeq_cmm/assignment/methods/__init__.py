"""The two ways to load trips onto links: on route sets, or by drawing travellers over all routes.

`protocol` says what each must offer. Other code gets a method from `method_named` or `method_of`, and never asks which
of the two it has.
"""

from aeq_cmm.assignment.methods.all_routes import AllRoutes
from aeq_cmm.assignment.methods.protocol import LoadingMethod
from aeq_cmm.assignment.methods.route_sets import OnRouteSets
from aeq_cmm.engine.search.generators import ALL
from aeq_cmm.inputs.inputs import Inputs


def method_named(*route_methods: str) -> LoadingMethod:
    """Return the loading method for classes that have these values of the setting `method`."""
    return AllRoutes() if ALL in route_methods else OnRouteSets()


def method_of(inputs: Inputs) -> LoadingMethod:
    """Return the loading method that some inputs ask for."""
    return method_named(*(class_inputs.user_class.routes.method for class_inputs in inputs.classes))
