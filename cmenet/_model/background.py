"""The additive part of a trait, as a predictor that CMEs are selected on top of."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._effects.numbering import NO_SITE
from cmenet._effects.signed import as_columns, multiply
from cmenet._packing import apply_truth_table
from cmenet._panel.arrays import Matrix
from cmenet._panel.bits import all_rows, marker_blocks
from cmenet._panel.calls import Calls
from cmenet._panel.matching import MarkerRules
from cmenet._runtime.cautions import caution
from cmenet._runtime.types import Array

TERM_COLUMNS = {"first": int, "second": int, "coef": float, "mean": float}


@dataclass(frozen=True)
class Background:
    """A sum of terms, each its `coef` times its distance from its `mean`.

    A term is the value of the site in row `first` of the rules, times that of `second` unless
    that is NO_SITE. The rules' column `commonest` is the value of a missing call.
    """

    rules: MarkerRules
    terms: pd.DataFrame

    def _as_markers(self, coding: str, least: int) -> MarkerRules:
        table = self.rules.table
        codings = table["coding"].where(table["coding"] == "", coding)
        return replace(
            self.rules,
            table=table.assign(coding=codings, missing_is_plus=table["commonest"] >= least),
        )

    def predict(self, X: Calls | Matrix, n_rows: int) -> Array:
        """A site that X lacks, or has with other alleles, adds nothing, and is counted."""
        calls, found = self.rules.find(X)
        place = np.cumsum(found) - 1
        truths, usable = [], found.copy()
        for coding, least in [("dominant", 0), ("recessive", 1)]:
            truth, fits = self._as_markers(coding, least).truth_table(calls, found)
            truths.append(truth)
            usable[found] &= fits
        if not usable.all():
            caution(
                f"Of the background's {len(found):,} markers, {(~found).sum():,} are absent and "
                f"{(found & ~usable).sum():,} have other alleles. They count as average",
                UserWarning,
            )

        def read(sites: Array) -> Array:
            planes = calls.planes(place[sites])
            one, two = (apply_truth_table(planes, truth[place[sites]], n_rows) for truth in truths)
            return np.stack([two, ~(one ^ two)], axis=1)

        terms = self.terms[
            usable[self.terms["first"]] & np.append(usable, True)[self.terms["second"]]
        ]
        total = np.full(n_rows, -float(terms["coef"] @ terms["mean"]))
        for block in marker_blocks(len(terms), 4 * n_rows):
            first, second, coef = (
                terms[name].to_numpy()[block] for name in ("first", "second", "coef")
            )
            bits, paired = read(first), second != NO_SITE
            if paired.any():
                products = bits[paired]
                multiply(products, read(second[paired]))
                bits[paired] = products
            columns, effects = as_columns(bits, all_rows(n_rows), n_rows)
            columns.add(effects, coef, total)
        return total
