"""Effects that could stand in for others."""

import numpy as np

from cmenet._design.design import Design
from cmenet._design.effects import decode, encode
from cmenet._runtime.types import Array

NEAR_COPY = 0.8  # the least |correlation|
MOST_COPIES = 8
BATCH_CELLS = 2**21


class Kin:
    """Finds the near copies of markers. The design remembers them, for each costs a pass."""

    def __init__(self, design: Design) -> None:
        self._design, self._copies = design, design.known_copies

    def near_copies(self, markers: Array) -> list[tuple[Array, Array]]:
        """For each marker, those that follow it closely, and their correlations; closest first."""
        design = self._design
        new = np.array([j for j in np.unique(markers).tolist() if j not in self._copies], np.int64)
        if len(new):
            everyone = np.flatnonzero(design.scope.parents | design.scope.conditions)
            mean = design.marker_means
            deviation = np.sqrt(1 - mean**2)
            for batch in np.array_split(new, 1 + len(new) * len(everyone) // BATCH_CELLS):
                covariance = design.gram(batch, everyone) / design.n - np.outer(
                    mean[batch], mean[everyone]
                )
                scale = np.maximum(np.outer(deviation[batch], deviation[everyone]), 1e-300)
                for j, correlation in zip(
                    batch.tolist(), np.round(covariance / scale, 9), strict=True
                ):
                    close = np.flatnonzero((np.abs(correlation) >= NEAR_COPY) & (everyone != j))
                    close = close[np.argsort(-np.abs(correlation[close]), kind="stable")]
                    self._copies[j] = everyone[close], correlation[close]
        return [self._copies[j] for j in markers.tolist()]

    def stand_ins(self, effects: Array) -> Array:
        """The other effects of the same markers, and the same effects of their near copies."""
        p = self._design.n_markers
        parent, condition, level = decode(effects[effects >= 0], p)
        copies = self.near_copies(np.concatenate([parent, condition]))
        forms = []
        for index, (j, k, sign) in enumerate(
            zip(parent.tolist(), condition.tolist(), level.tolist(), strict=True)
        ):
            forms += [(j, j, 0), (k, k, 0), (j, k, 1), (j, k, -1), (k, j, 1), (k, j, -1)]
            forms += [
                (copy, k if sign else copy, sign)
                for copy in copies[index][0][:MOST_COPIES].tolist()
            ]
            if sign:
                others, correlation = (
                    part[:MOST_COPIES].tolist() for part in copies[len(parent) + index]
                )
                forms += [
                    (j, other, sign if r > 0 else -sign)
                    for other, r in zip(others, correlation, strict=True)
                ]
        parent, condition, level = np.array(forms, np.int64).reshape(-1, 3).T
        found = np.unique(encode(parent, condition, level, p))
        return found[self._design.scope.holds(found)]
