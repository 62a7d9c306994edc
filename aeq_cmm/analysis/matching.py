"""Which links of two networks are the same road: those that join the same nodes, whatever their ids."""

import numpy as np
import pandas as pd
import shapely

from aeq_cmm.routes.translation import Layout, find_splits

_ENDS = ["a_node", "b_node"]


def aligned(a: pd.DataFrame, b: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Two tables of directed links, in which the same road has the same index.

    A link that the other network has split is cut into the same pieces, and marked in the column `split`.
    """
    a, b = a.reset_index(drop=True), b.reset_index(drop=True)
    a.index = pd.Index(_partners(a, b))
    return _in_pieces(a, b), _in_pieces(b, a)


def _partners(a: pd.DataFrame, b: pd.DataFrame) -> list[int]:
    """[row of a] its row of b, or a number past them. Parallel links pair by shape, then inputs, then id."""
    pairs = a.reset_index(names="row").merge(b.reset_index(names="row"), on=_ENDS, suffixes=("_a", "_b"))
    parallel = pairs.row_a.duplicated(keep=False) | pairs.row_b.duplicated(keep=False)
    partner, pairs = dict(zip(pairs.row_a[~parallel], pairs.row_b[~parallel], strict=True)), pairs[parallel]
    apart = shapely.hausdorff_distance(pairs.geometry_a.to_numpy(), pairs.geometry_b.to_numpy()).round(7)
    unlike = sum(~np.isclose(pairs[f"{name}_a"], pairs[f"{name}_b"]) for name in ("free_flow_time", "capacity"))
    pairs, taken = pairs.iloc[np.lexsort((pairs.link_id_a != pairs.link_id_b, unlike, apart))], set()
    for one, other in zip(pairs.row_a, pairs.row_b, strict=True):
        if one not in partner and other not in taken:
            partner[one] = other
            taken.add(other)
    return [partner.get(row, len(b) + row) for row in range(len(a))]


def _in_pieces(own: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    whole, pieces = [], []
    for link, chain in find_splits(_layout(own, other), _layout(other, own)).items():
        row, parts = own.iloc[link], other.iloc[chain]
        if len(chain) > 1 and np.isclose(parts.distance_m.sum(), row.distance_m, rtol=0.02):
            whole.append(own.index[link])
            cut = own.iloc[[link] * len(chain)].set_axis(parts.index)
            labels = {name: parts[name] for name in ("link_id", "direction", *_ENDS, "distance_m", "geometry")}
            shares = {"time": row.time * parts.distance_m / row.distance_m}
            for name in own.columns.intersection(other.columns):
                if name == "free_flow_time" or name.startswith("cost to "):
                    weight = parts[name] if parts[name].sum() > 0 else parts.distance_m
                    shares[name] = row[name] * weight / weight.sum()
            pieces.append(cut.assign(**labels, **shares, split=True))
    links = pd.concat([own.drop(whole).assign(split=False), *pieces])
    return links[~links.index.duplicated()]


def _layout(own: pd.DataFrame, other: pd.DataFrame) -> Layout:
    """Links that are paired already get an id that they share."""
    ids = np.where(own.index.isin(other.index), -1 - own.index, own.link_id)
    return Layout(ids, *own[_ENDS].to_numpy().T)
