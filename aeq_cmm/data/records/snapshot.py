"""The links as a run met them, packed as text for its record."""

import base64
import io
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from aeq_cmm.data.inputs.links import Links
from aeq_cmm.engine.kernels import Floats


def snapshot(
    classes: Mapping[str, tuple[Links, Floats]], time: Floats, capacity: Floats, parameters: Sequence[Floats]
) -> pd.DataFrame:
    """A row for each direction of a link, from each class's links and fixed costs, and the delay functions."""
    links = next(iter(classes.values()))[0]
    columns = {
        "link_id": links.link_id,
        "direction": links.direction,
        "open": np.logical_or.reduce([own.open for own, _ in classes.values()]),
        "free_flow_time": time,
        "capacity": capacity,
        **{f"parameter {place}": values for place, values in enumerate(parameters)},
    }
    for name, (own, cost) in classes.items():
        columns |= {f"open to {name}": own.open.astype(float), f"cost to {name}": np.where(own.open, cost, 0.0)}
    return pd.DataFrame(columns, copy=True)


def packed(table: pd.DataFrame) -> str:
    """Parquet in Base64."""
    return base64.b64encode(table.to_parquet(index=False, compression="zstd")).decode()


def unpacked(text: str) -> pd.DataFrame:
    """The table that was packed."""
    return pd.read_parquet(io.BytesIO(base64.b64decode(text)))
