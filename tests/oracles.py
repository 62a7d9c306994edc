"""Slow, plain answers that share no code with the product."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax


def cmm_probabilities(costs, covariance):
    """Maximise (3.10) with a general optimiser. The trace there is a nuclear norm, whose gradient an SVD gives."""
    root, costs = np.linalg.cholesky(covariance), np.asarray(costs) - min(costs)

    def loss(logits):
        p = softmax(logits)
        centred = root - p @ root
        left, singular, right = np.linalg.svd(np.sqrt(p)[:, None] * centred)
        pull = np.sum(left[:, :-1] @ right[:-1] * centred, axis=1) / (2 * np.sqrt(p)) - costs
        return costs @ p - singular[:-1].sum(), -p * (pull - p @ pull)

    start = -np.log1p(costs**2 / np.diag(covariance))
    return softmax(minimize(loss, start, jac=True, options={"gtol": 1e-11}).x)


def overlap_covariance(routes, link_variance, own_share):
    shared = np.array([[sum(link_variance[link] for link in {*one} & {*other}) for other in routes] for one in routes])
    return shared + own_share * np.diag(np.diag(shared))


def directed(links):
    """Each direction's row, by its signed link id."""
    rows = {row.link_id: row for row in links.itertuples() if row.direction >= 0}
    back = (row for row in links.itertuples() if row.direction <= 0)
    return rows | {-row.link_id: row._replace(a_node=row.b_node, b_node=row.a_node) for row in back}


def all_routes(links, origin, destination, blocked=()):
    """Every loopless route, as signed link ids."""
    rows = directed(links)

    def extend(route, nodes):
        if nodes[-1] == destination:
            yield route
        elif nodes[-1] == origin or nodes[-1] not in blocked:
            for link, row in rows.items():
                if row.a_node == nodes[-1] and row.b_node not in nodes:
                    yield from extend((*route, link), [*nodes, row.b_node])

    return list(extend((), [origin]))


def link_sums(routes, column="flow"):
    return routes.assign(links=[list(links) for links in routes.links]).explode("links").groupby("links")[column].sum()
