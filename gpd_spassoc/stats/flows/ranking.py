"""From many labelled flows to a few routes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from gpd_spassoc.stats.arrays import Indices
from gpd_spassoc.stats.space import Space


def leading_routes(
    starts: Space, ends: Space, radius: float, order: Indices
) -> Iterator[tuple[int, Indices]]:
    """Take the first of some flows in `order`, drop the others on its route, and repeat.

    Each step gives that flow, and all the flows on its route.
    """
    both = np.hstack([starts.points, ends.points])
    tree = scipy.spatial.cKDTree(both, balanced_tree=False, compact_nodes=False)
    reach = starts.chords(radius)[1]
    taken = np.zeros(len(both), bool)
    for flow in order:
        if not taken[flow]:
            near = np.array(tree.query_ball_point(both[flow], reach, p=np.inf))  # a box round it
            own = np.array([flow])
            route = near[starts.within(own, near, radius)[0] & ends.within(own, near, radius)[0]]
            taken[route] = True
            yield flow, route
