"""Markers in tight linkage with others, and the effects that could take an effect's place."""

import numpy as np

from cmenet._design.design import Design
from cmenet._runtime.types import Array

LEAST_CORRELATION = 0.8  # the usual size of r for a proxy
MOST_PROXIES = 8  # of each marker that are tried: the search moves on from them if one is better
BATCH_CELLS = 2**21  # 16 MB of correlations at a time


def proxies(design: Design, markers: Array) -> list[tuple[Array, Array]]:
    """For each marker, those that follow it closely, and their correlations; closest first.

    The design remembers them, for each costs a pass.
    """
    known, mains = design.known_proxies, design.numbering.mains
    new = np.array([j for j in np.unique(markers).tolist() if j not in known], np.int64)
    if len(new):
        everyone, mean = design.scope.markers, design.marker_means
        deviation = np.sqrt(1 - mean**2)
        for batch in np.array_split(new, 1 + len(new) * len(everyone) // BATCH_CELLS):
            covariance = design.bits.gram(mains(batch), mains(everyone)) / design.n
            covariance -= np.outer(mean[batch], mean[everyone])
            scale = np.maximum(np.outer(deviation[batch], deviation[everyone]), 1e-300)
            for j, correlation in zip(batch.tolist(), np.round(covariance / scale, 9), strict=True):
                close = np.flatnonzero((np.abs(correlation) >= LEAST_CORRELATION) & (everyone != j))
                close = close[np.argsort(-np.abs(correlation[close]), kind="stable")]
                known[j] = everyone[close], correlation[close]
    return [known[j] for j in markers.tolist()]


def substitutes(design: Design, effects: Array) -> Array:
    """The other effects of the same markers, and the same effects of their proxies."""
    parent, condition, level = design.numbering.decode(design.numbering.genetic(effects))
    close = proxies(design, np.concatenate([parent, condition]))
    forms = []
    for index, (j, k, sign) in enumerate(
        zip(parent.tolist(), condition.tolist(), level.tolist(), strict=True)
    ):
        forms += [(j, j, 0), (k, k, 0), (j, k, 1), (j, k, -1), (k, j, 1), (k, j, -1)]
        forms += [
            (proxy, k if sign else proxy, sign) for proxy in close[index][0][:MOST_PROXIES].tolist()
        ]
        if sign:
            others, correlation = (
                part[:MOST_PROXIES].tolist() for part in close[len(parent) + index]
            )
            forms += [
                (j, other, sign if r > 0 else -sign)
                for other, r in zip(others, correlation, strict=True)
            ]
    found = np.unique(design.numbering.encode(*np.array(forms, np.int64).reshape(-1, 3).T))
    return found[design.scope.holds(found)]
