"""Weights to and from libpysal, SciPy, and GAL and GWT files. Nothing given is ever changed."""

from __future__ import annotations

import copy
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from gpd_spassoc._messages import counted, listed
from gpd_spassoc.frames import ids
from gpd_spassoc.graphs import links
from gpd_spassoc.stats.arrays import Indices, Mask, Sparse, Vector, link_rows

if TYPE_CHECKING:
    from libpysal.graph import Graph

RESET = "Call .reset_index() first."


def is_file(weights: Any) -> bool:
    return isinstance(weights, os.PathLike) or (
        isinstance(weights, str) and weights.lower().endswith((".gal", ".gwt"))
    )


def given(weights: Any, index: pd.Index, keep: Mask) -> Sparse:
    """The user's own weights among the kept rows, without self-links."""
    if scipy.sparse.issparse(weights):
        if weights.shape != (len(index), len(index)):
            raise ValueError(
                f"The weights matrix has shape {weights.shape}, but the frame has {len(index)} "
                "rows. A sparse matrix is matched by position; pass a libpysal Graph to match by "
                "label."
            )
        entries = scipy.sparse.coo_array(weights.copy())
        i, j, weight = entries.row, entries.col, entries.data
        node, nodes = np.flatnonzero(keep), len(index)
    else:
        labels, i, j, weight = _labelled(_read(Path(weights)) if is_file(weights) else weights)
        node, nodes = _match(index[keep], labels), len(labels)
    weight = np.asarray(weight, float)
    if not np.isfinite(weight).all() or (weight < 0).any():
        raise ValueError("Weights must be finite and not negative. Mend or drop the other links.")
    row = np.full(nodes, -1)
    row[node] = np.arange(len(node))
    i, j = row[i], row[j]
    inside = (i >= 0) & (j >= 0)
    return links.from_links(i[inside], j[inside], len(node), weight[inside])


def _match(index: pd.Index, labels: pd.Index) -> Indices:
    ids.check_unique(index, "The index", f"Weights are matched by label. {RESET}")
    node = ids.locate(index, labels)
    if (node < 0).any():
        raise ValueError(
            f"The weights lack {counted(int((node < 0).sum()), 'label')} of the frame's index: "
            f"{listed(index[node < 0])}. Their ids are {listed(labels, most=4)}. "
            "Use .set_index() on the column that holds those ids, or build the weights again."
        )
    ids.check_unique(labels[node], "The index, as the weights spell it,", RESET)
    return node


def _read(path: Path) -> Graph:
    from libpysal import graph

    readers = {".gal": graph.read_gal, ".gwt": graph.read_gwt}
    if path.suffix.lower() not in readers:
        raise ValueError(f"A weights file must end in .gal or .gwt, unlike {str(path)!r}.")
    try:
        return readers[path.suffix.lower()](path)
    except (ValueError, IndexError, KeyError) as error:
        raise ValueError(
            f"{str(path)!r} is not a valid {path.suffix} weights file: {error}"
        ) from error


def _labelled(weights: Any) -> tuple[pd.Index, Indices, Indices, Vector]:
    """Ids, and links between their positions."""
    from libpysal.graph import Graph
    from libpysal.weights import W

    if isinstance(weights, Graph):
        table = copy.copy(weights).adjacency  # the copy takes the cache that this fills
        (focal, neighbor), (i, j) = table.index.levels, table.index.codes
        labels = (
            focal.append(neighbor.difference(focal, sort=False))
            if not focal.equals(neighbor)
            else focal
        )
        j = labels.get_indexer(neighbor)[j]
        used = np.bincount(np.concatenate([i, j]), minlength=len(labels)) > 0  # levels outlive rows
        place = np.cumsum(used) - 1
        return labels[used], place[i], place[j], table.to_numpy()
    if isinstance(weights, W):
        labels = pd.Index(list(weights.neighbors), tupleize_cols=False)
        others = [other for label in weights.neighbors for other in weights.neighbors[label]]
        i = np.repeat(np.arange(len(labels)), [len(row) for row in weights.neighbors.values()])
        weight = np.array(
            [value for label in weights.neighbors for value in weights.weights[label]]
        )
        return labels, i, labels.get_indexer(pd.Index(others, tupleize_cols=False)), weight
    raise TypeError(
        "weights= takes a spec such as 'queen' or 'knn:4', a libpysal Graph or W, a SciPy sparse "
        f"matrix, or the path of a GAL or GWT file, not {type(weights).__name__}."
    )


def to_graph(w: Sparse, index: pd.Index, keep: Mask) -> Graph:
    """A Graph on the whole index. Rows without neighbours get libpysal's zero self-link."""
    from libpysal.graph import Graph

    ids.check_unique(index, "The index", f"A Graph needs one label a row. {RESET}")
    kept = np.flatnonzero(keep)
    i, j = kept[link_rows(w)], kept[w.indices]
    alone = np.flatnonzero(np.bincount(i, minlength=len(index)) == 0)
    at, labels = i.searchsorted(alone), index.to_flat_index()
    pairs = pd.MultiIndex(
        levels=[labels, labels],
        codes=[np.insert(i, at, alone), np.insert(j, at, alone)],
        names=["focal", "neighbor"],
        verify_integrity=False,
    )
    return Graph(pd.Series(np.insert(w.data, at, 0), pairs, name="weight"), is_sorted=True)
