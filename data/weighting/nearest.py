"""Nearest-neighbour matching with a tree, and ties broken at random."""

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Array, first_rows, row_codes
from ..checking.covariates import whitening

_TIE = 1e-9


def nearest_donors(recipients: Array, donors: Array, rng: np.random.Generator) -> Array:
    """For each recipient, the row of a nearest donor by Mahalanobis distance.

    Every donor at the least distance is equally likely.
    """
    pooled = np.vstack([recipients, donors])
    centre, whiten = pooled.mean(axis=0), whitening(pooled)
    site = row_codes(*donors.T)
    residents = np.bincount(site)
    tree = KDTree((donors[first_rows(site)] - centre) @ whiten)
    query = row_codes(*recipients.T)
    points = (recipients[first_rows(query)] - centre) @ whiten
    by_site, starts = np.argsort(site, kind="stable"), np.cumsum(residents) - residents

    uniform = rng.random(len(recipients))
    chosen = np.empty(len(recipients), dtype=int)
    pending, width = np.arange(len(recipients)), 2
    while len(pending):
        width = min(width, tree.n)
        asked, row = np.unique(query[pending], return_inverse=True)
        distances, sites = tree.query(points[asked], k=list(range(1, width + 1)), workers=-1)
        tied = distances <= distances[:, :1] + _TIE
        # Where even the furthest site asked for is tied, more ties may lie beyond it.
        settled = (~tied[:, -1] | (width == tree.n))[row]
        done = pending[settled]
        row = row[settled]
        # Rounding orders tied sites by chance, which would let the units change the pick.
        sites = np.sort(np.where(tied, sites, tree.n - 1), axis=1)
        running = np.cumsum(residents[sites] * tied, axis=1)[row]
        pick = (uniform[done] * running[:, -1]).astype(int)
        column = (running <= pick[:, None]).sum(axis=1)
        offset = running[np.arange(len(done)), column] - pick - 1
        chosen[done] = by_site[starts[sites[row, column]] + offset]
        pending, width = pending[~settled], width * 4
    return chosen
