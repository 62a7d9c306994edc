"""The draws of a scheme whose travellers perceive every old road just as they did in its base.

A new or closed link cuts arcs or joins them. So each arc of the base is a *whole*, and what lies on one arc of the
scheme is a *piece* of it. A whole keeps its variate, and shares it among its pieces in proportion to gamma variates of
their own. Those shares are Dirichlet, so the pieces are independent gamma variates again, which add up to the whole.
An arc draws for itself only what it has beyond its pieces: new links, and turn penalties.
"""

from typing import NamedTuple

import numpy as np

from aeq_cmm.common.arrays import Floats, Ints
from aeq_cmm.engine.kernels import offsets
from aeq_cmm.engine.search.draws import PerceptionDraws, Pieces, new_perception_draws

_NEW = 2**40  # added to a name, so that it is that of no arc in the base
_ROUNDING = 1e-9  # of an arc's cost


class Lineage(NamedTuple):
    """Where a scheme's links lay among the arcs of its base."""

    base_arc: Ints  # [link] or -1
    base_name: Ints  # [part, base arc]
    lost_cost: Floats  # [base arc] the free-flow cost of those of its links that no route can use any more


def inherited_draws(
    lineage: Lineage,
    link_arc: Ints,  # [link]
    by_link: tuple[Floats, Floats],  # free-flow costs and variances
    by_arc: tuple[Floats, Floats, Ints],  # the same, and names
    seed: int,
) -> PerceptionDraws:
    """Prepare a scheme's draws."""
    cost, variance, name = by_arc
    arcs = len(cost)
    is_old = (lineage.base_arc >= 0) & (link_arc < arcs)  # [link]
    codes, link_piece = np.unique(lineage.base_arc[is_old] * (arcs + 1) + link_arc[is_old], return_inverse=True)
    whole, arc = np.divmod(codes, arcs + 1)  # [piece]
    mean, piece_variance = (np.bincount(link_piece, value[: len(is_old)][is_old], len(codes)) for value in by_link)

    # Most arcs are one whole and nothing else, and need only its name.
    links_of_arc = np.bincount(link_arc, minlength=arcs + 1)
    is_lost = lineage.lost_cost > 0
    is_plain = (np.bincount(whole)[whole] == 1) & ~is_lost[whole] & (np.bincount(link_piece) == links_of_arc[arc])
    name = name + _NEW * (links_of_arc[:arcs] > 0)
    name[:, arc[is_plain]] = lineage.base_name[:, whole[is_plain]]
    is_shared = ~is_plain & (mean > 0)
    whole, arc, mean, piece_variance = (values[is_shared] for values in (whole, arc, mean, piece_variance))

    own_cost = cost - np.bincount(arc, mean, arcs)
    own_variance = (variance - np.bincount(arc, piece_variance, arcs)) * (own_cost > _ROUNDING * cost)
    own_cost = np.maximum(own_cost, 0.0)

    # What is lost of a whole is one more piece, which lies on no arc.
    wholes, piece_whole = np.unique(whole, return_inverse=True)
    unit_variance = np.bincount(piece_whole, piece_variance) / np.bincount(piece_whole, mean)  # [whole]
    lost = np.flatnonzero(is_lost[wholes])
    lost_cost = lineage.lost_cost[wholes[lost]]
    order = np.argsort(np.append(piece_whole, lost), kind="stable")
    piece_whole = np.append(piece_whole, lost)[order]
    arc = np.append(arc, np.full(len(lost), arcs))[order]
    mean = np.append(mean, lost_cost)[order]
    whole_mean = np.bincount(piece_whole, mean)
    start = offsets(np.bincount(piece_whole))
    whole_name = lineage.base_name[:, wholes]
    piece_name = whole_name[:, piece_whole] + _NEW * (2 + np.arange(len(arc)) - start[piece_whole])

    draws = new_perception_draws(
        np.concatenate([own_cost, whole_mean, mean]),
        np.concatenate([own_variance, unit_variance * whole_mean, unit_variance[piece_whole] * mean]),
        np.hstack([name, whole_name, piece_name]),
        seed,
    )
    inherited = draws.drawn[arcs + piece_whole] * mean / whole_mean[piece_whole]
    all_drawn = draws.drawn[:arcs] + np.bincount(arc, inherited, arcs + 1)[:arcs]
    pieces = Pieces(start, arc.astype(np.int64), mean.astype(np.float64))
    return draws._replace(all_drawn=all_drawn, pieces=pieces)
