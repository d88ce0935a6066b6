"""The best pairs of a tile, or of many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cmenet._runtime.types import Array

NO_WINNER = -1  # in place of the best CME of a region that has none


@dataclass(frozen=True)
class ScanResult:
    keys: Array  # the best CMEs, in no order
    effects: Array
    region_keys: Array  # the best CME of each region
    region_effects: Array
    main_scores: dict[int, Array]  # |score| of runs of markers, by their first place in the scan

    def all_main_scores(self) -> Array:
        return np.concatenate([self.main_scores[start] for start in sorted(self.main_scores)])


def merge(parts: Sequence[ScanResult], top: int) -> ScanResult:
    """The `top` keys of them all, and each region's best. The lower effect wins a tie."""
    if len(parts) == 1:
        return parts[0]
    keys = np.concatenate([part.keys for part in parts])
    effects = np.concatenate([part.effects for part in parts])
    best = np.flatnonzero(keys >= (np.partition(keys, -top)[-top] if len(keys) > top else 0))
    if len(best) > top:
        best = best[np.lexsort((effects[best], -keys[best]))[:top]]
    region_keys = np.array([part.region_keys for part in parts])
    region_effects = np.array([part.region_effects for part in parts])
    winner = np.lexsort((region_effects, -region_keys), axis=0)[0], np.arange(region_keys.shape[1])
    main_scores = {start: run for part in parts for start, run in part.main_scores.items()}
    return ScanResult(
        keys[best], effects[best], region_keys[winner], region_effects[winner], main_scores
    )
