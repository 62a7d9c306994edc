"""Converting between our order of links, by link_id, and the network's, which AequilibraE 2's arrays follow."""

from typing import Any

import numpy as np
import pandas as pd
from aequilibrae.routing.network import Network

from aeq_cmm.inputs.links import Links


class LinkOrder:
    """A permutation between the two orders. Both hold each direction of each link once."""

    def __init__(self, network: Network, links: Links) -> None:
        self._our_place = links.find(network.link_ids.astype(np.int64) * network.directions)
        self._host_place = np.argsort(self._our_place)
        self._row_ids = pd.Index(network.links.link_id.to_numpy(np.int64), name="link_id")

    def to_host(self, values: Any) -> Any:
        """Put an array of ours in the network's order."""
        return values[self._our_place]

    def from_host(self, values: Any) -> Any:
        """Put one of the network's arrays in our order."""
        return values[self._host_place]

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put a table that is indexed by link_id in the order of the network's rows."""
        return table.reindex(self._row_ids)
