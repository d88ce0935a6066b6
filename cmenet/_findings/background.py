"""The additive part of a trait, as a predictor that CMEs are selected on top of."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._design.effects import Numbering
from cmenet._design.signed import as_columns
from cmenet._findings.analysis import Analysis
from cmenet._findings.genome.columns import TermColumns, multiply
from cmenet._findings.genome.sites import NO_SITE
from cmenet._findings.genome.terms import Factor, count_terms, effect_terms, places_of
from cmenet._findings.null.additive import empty_model, fit_additive
from cmenet._findings.null.loci import locus_threshold
from cmenet._findings.null.stepwise import take_greedily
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


def fit_background(analysis: Analysis, rules: MarkerRules) -> tuple[Background, Array]:
    """The background, and its values on every row of the panel.

    It is fitted beside the findings' CMEs, so that it leaves them their parents' effects.
    """
    searched, genome = analysis.null.model, analysis.null.model.genome
    columns, numbering = searched.columns, Numbering(genome.columns.markers.n_markers)
    model = empty_model(genome, analysis.null.trait.plain, columns.rows, like=searched)
    established = np.array(
        [form.effect for found, form in analysis.established if not found.other_cuts], np.int64
    )
    model.add(effect_terms(numbering, established[numbering.is_plain(established)]))
    threshold = locus_threshold(genome.site_count, genome.settings.background_level)
    fit_additive(model, threshold, threshold)
    model.fit_polygenic()
    if linked := [columns.site_of[pair.markers] for pair in analysis.linked]:
        take_greedily(model, count_terms(*np.transpose(linked)), threshold)
    fixed, random = model.solution().coef
    additive = places_of(model.fixed.terms[:, 0], Factor.COUNT) != NO_SITE
    terms = np.concatenate([model.fixed.terms[additive], model.polygenic.terms])
    coef = np.append(model.fixed.of_terms(fixed)[additive], random * model.polygenic.scale)
    return _tabulate(columns, terms[coef != 0], coef[coef != 0], rules)


def _tabulate(
    columns: TermColumns, terms: Array, coef: Array, rules: MarkerRules
) -> tuple[Background, Array]:
    mean = columns.sums(terms)[0] / columns.n if len(terms) else np.zeros(0)
    sites = places_of(terms[:, :2], Factor.COUNT)
    used = np.unique(sites[sites != NO_SITE])
    first, second = np.where(sites == NO_SITE, NO_SITE, used.searchsorted(sites)).T
    table = columns.sites.table.iloc[used].assign(commonest=columns.sites.commonest[used])
    background = Background(
        replace(rules, table=table),
        pd.DataFrame({"first": first, "second": second, "coef": coef, "mean": mean}),
    )
    return background, columns.combine(terms, coef) - coef @ mean
