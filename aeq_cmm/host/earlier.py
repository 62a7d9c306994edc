"""The routes of a finished assignment, as `set_routes(supplied=assignment)` takes them."""

from dataclasses import dataclass

import numpy as np

from aeq_cmm.equilibrium.problem import Travellers
from aeq_cmm.equilibrium.warm import Keepsake, same_arcs
from aeq_cmm.formats.route_files import IdRoutes
from aeq_cmm.kernels import Ints
from aeq_cmm.routes.table import RouteTable, join, write_out


@dataclass(frozen=True)
class EarlierClass:
    """It holds no reference to its assignment, so that a loop of warm starts keeps only the last alive."""

    travellers: Travellers
    signed_id: Ints  # [link]
    keepsakes: list[Keepsake]

    def fits(self, travellers: Travellers, signed_id: Ints) -> bool:
        """Whether its routes can be used as they are."""
        same_ids = np.array_equal(signed_id, self.signed_id) and np.array_equal(
            travellers.zone_id, self.travellers.zone_id
        )
        return same_ids and same_arcs(travellers.roads, self.travellers.roads)

    def written_out(self) -> IdRoutes:
        """Its routes by ids, for a network that has changed."""
        tables, zone_id = [], self.travellers.zone_id
        for part in self.keepsakes:
            ends = (np.repeat(zone_id[zone], np.diff(part.sets.start)) for zone in (part.origin, part.destination))
            links = write_out(part.sets, np.arange(len(part.flow)), self.travellers.roads, self.signed_id)
            tables.append(RouteTable._make((*ends, *links, part.flow)))
        return IdRoutes(*join(tables))


class Earlier(dict[str, EarlierClass]):
    """By class name."""
