"""The links as a run solved them, packed as text for its record."""

import base64
import io
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.common.arrays import Floats
from aeq_cmm.inputs.links import Links

DRAWN_FIELDS = ["link_id", "a_node", "b_node", "direction", "name", "link_type", "distance", "geometry"]
FIELD = "field "  # starts the name of a column that holds one of the user's own fields
PARAMETER = "parameter "  # starts that of a delay function's parameter, which is followed by its position
OPEN_TO, COST_TO, CHARGE_TO = "open to ", "cost to ", "charge to "  # start those of a class, before its name
FUNCTION = "delay function"  # the column of `LinkFunctions.fingerprints`


def snapshot(
    classes: Mapping[str, tuple[Links, Floats]], time: Floats, capacity: Floats, parameters: Sequence[Floats]
) -> pd.DataFrame:
    """Return a table with a row for each direction of a link, holding its delay function and each class's cost.

    `classes` gives each class's links and fixed costs, by its name.
    """
    links = next(iter(classes.values()))[0]
    columns = {
        "link_id": links.link_id,
        "direction": links.direction,
        "open": np.logical_or.reduce([class_links.open for class_links, _ in classes.values()]),
        "free_flow_time": time,
        "capacity": capacity,
        **{f"{PARAMETER}{index}": values for index, values in enumerate(parameters)},
    }
    for name, (class_links, cost) in classes.items():
        columns[OPEN_TO + name] = class_links.open.astype(float)
        columns[COST_TO + name] = np.where(class_links.open, cost, 0.0)
    return pd.DataFrame(columns, copy=True)


def packed(table: pd.DataFrame) -> str:
    """Return a table as Parquet, encoded in Base64."""
    return base64.b64encode(table.to_parquet(index=False, compression="zstd")).decode()


def unpacked(text: str) -> pd.DataFrame:
    """Return the table that `packed` encoded."""
    return pd.read_parquet(io.BytesIO(base64.b64decode(text)))


def packed_lines(links: pd.DataFrame) -> str:
    """Pack a table of DRAWN_FIELDS."""
    text = {name: links[name].astype(object).fillna("").astype(str) for name in ("name", "link_type")}
    return packed(links.assign(**text, geometry=shapely.to_wkb(links.geometry.to_numpy(object))))


def with_lines(links: pd.DataFrame, text: str) -> pd.DataFrame:
    """Put packed links in the place of those with their ids. One with no geometry removes its link."""
    redrawn = unpacked(text)
    redrawn["geometry"] = shapely.from_wkb(redrawn.geometry.to_numpy(object, na_value=None))
    parts = links[~links.link_id.isin(redrawn.link_id)], redrawn.dropna(subset="geometry")
    return pd.concat([part for part in parts if len(part)], ignore_index=True)
