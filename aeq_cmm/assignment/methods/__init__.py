"""The two ways to load trips onto links: on route sets, or by drawing travellers over all routes.

`protocol` says what each must offer, and `config.abilities` what each can do. Other code never asks which it has.
"""

from aeq_cmm.assignment.methods.all_routes import AllRoutes
from aeq_cmm.assignment.methods.protocol import LoadingMethod
from aeq_cmm.assignment.methods.route_sets import OnRouteSets
from aeq_cmm.config.abilities import ON_ROUTE_SETS, OVER_ALL_ROUTES, Abilities

LOADING_METHODS: dict[Abilities, LoadingMethod] = {ON_ROUTE_SETS: OnRouteSets(), OVER_ALL_ROUTES: AllRoutes()}
