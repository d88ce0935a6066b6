"""How much larger than chance the interactions of random far pairs are.

Relatives who are in no known family make them so. So do many small interactions that are true, as in
a yeast cross, and those need no correction. Products of three sites tell the two apart: relatives
who share r of their genome inflate them r times as much as pairs, and true pairs not at all.
"""

import math

import numpy as np

from cmenet._findings.genome.columns import EVERY_ROW, ColumnReader
from cmenet._findings.genome.sites import evenly
from cmenet._findings.genome.terms import Factor, count_terms, products
from cmenet._findings.null.mixed import Inflation, MixedModel
from cmenet._runtime.types import Array

ROWS_AT_ONCE = 2**12  # 256 sites then take 4 MB
# Products whose variance the model is asked for. The more rows, the less that differs among them.
LEAST_PROBES, MOST_PROBES, PROBED_CELLS = 4, 48, 2**21


def _far_sites(model: MixedModel) -> list[Array]:
    """Common ones, on two sets of chromosomes."""
    sites, settings = model.columns.sites, model.settings
    apart = model.genome.linkage.thinned(len(sites), 1 - settings.inseparable)[0]
    common = apart[np.abs(sites.called_mean[apart]) <= 1 - 2 * settings.inflation_frequency]
    return [
        evenly(np.intersect1d(half, common), settings.inflation_sites) for half in sites.halves()
    ]


def _standardised(model: MixedModel, chosen: Array) -> ColumnReader:
    """The allele counts, less their fit from the axes of ancestry. A missing call is 0."""
    columns, sites, ancestry = model.columns, model.columns.sites, model.genome.ancestry
    counts, loadings = columns.block(count_terms(chosen)), ancestry.loadings(chosen)
    called = columns.block(products(Factor.CALLED.of(chosen[gaps := sites.has_gaps[chosen]])))
    mean, deviation = (
        of[chosen, None].astype(np.float32) for of in (sites.called_mean, sites.called_deviation)
    )

    def block(rows: slice) -> Array:
        values = (counts(rows) - mean) / deviation
        if len(ancestry.axes):
            values -= loadings.astype(np.float32) @ ancestry.axes[:, rows].astype(np.float32)
        values[gaps] *= called(rows)
        return values * columns.rows[rows]

    return block


def _centred(model: MixedModel, factor: int) -> ColumnReader:
    """One factor's column, less its mean."""
    block, rows = model.columns.block(products(factor)), model.columns.rows
    mean = block(EVERY_ROW)[0, rows].mean()
    return lambda part: ((block(part) - mean) * rows[part]).astype(np.float32)


def _with_third(side: ColumnReader) -> ColumnReader:
    """Each column twice, times others at random that lie at least a quarter of the side away."""

    def block(rows: slice) -> Array:
        count = len(values := side(rows))
        steps = np.random.default_rng(0).integers(count // 4, 3 * count // 4, (2, count))
        return (values * values[(np.arange(count) + steps) % count]).reshape(2 * count, -1)

    return block


def _observed(
    model: MixedModel, one: ColumnReader, other: ColumnReader
) -> tuple[float, float, Array]:
    """The mean χ² of the products of these columns with those; its standard error, which linkage
    within a side makes larger; and some of the products."""
    columns = model.columns
    residual = (model.residual / np.abs(model.residual).max()).astype(np.float32)
    count = int(np.clip(PROBED_CELLS // columns.n_rows, LEAST_PROBES, MOST_PROBES))

    def sums(rows: slice) -> tuple[list[Array], Array]:
        sides = one(rows), other(rows)
        scaled = sides[0] * residual[rows]
        probed = [np.resize(evenly(side, count), (count, side.shape[1])) for side in sides]
        moments = [scaled @ sides[1].T, scaled**2 @ (sides[1] ** 2).T]
        return moments + [side @ side.T for side in sides], probed[0] * probed[1]

    parts, totals, probes = columns.batches(columns.n_rows, ROWS_AT_ONCE), [np.zeros(1)] * 4, []
    for wave in columns.batches(len(parts), 4 * columns.workers.count):
        for each, probe in columns.workers.map(sums, parts[wave]):
            totals = [total + part for total, part in zip(totals, each, strict=True)]
            probes.append(probe)
    z, overlap = totals[0] / np.sqrt(np.maximum(totals[1], 1e-300)), 1.0
    for gram in totals[2:]:
        overlap *= np.mean(gram**2 / np.maximum(np.outer(gram.diagonal(), gram.diagonal()), 1e-300))
    # From the mean |z|, which a few true interactions hardly move.
    return float(np.abs(z).mean() ** 2 * math.pi / 2), math.sqrt(2 * overlap), np.hstack(probes)


def _unexplained(
    model: MixedModel, one: ColumnReader, other: ColumnReader
) -> tuple[Inflation, float]:
    """Also the standard error of what is left."""
    chi2, error, probes = _observed(model, one, other)
    residual, weights = model.in_use()
    probes = probes[probes.any(axis=1)][:, model.columns.rows] * np.sqrt(weights)
    if len(probes) == 0:
        return Inflation(), error
    correlations = model.relatives.correlations(residual, weights)
    shared = float(np.mean([model.sharing(probe, correlations).design_effect for probe in probes]))
    return Inflation(chi2 / shared / float(model.relative_variance(probes).mean()), shared), error


def _measure(model: MixedModel, one: ColumnReader, other: ColumnReader) -> Inflation:
    """What is left counts only if it is surely over 1, and only as far as products of three share it."""
    (left, shared), error = _unexplained(model, one, other)
    least = 1 + model.settings.sure_inflation * error
    if left > least:
        of_three = _unexplained(model, one, _with_third(other))[0].left
        left = min(left, 1 + (of_three - 1) / model.settings.least_relationship)
    return Inflation(left if left > least else 1.0, shared)


def measure_inflation(model: MixedModel, others: list[int]) -> dict[int, Inflation]:
    """Of pairs of sites, under the key ONE; and of each of the `others` factors with a site."""
    sides = _far_sites(model)
    if model.is_perfect or min(map(len, sides)) < model.settings.least_inflation_sites:
        return {}
    one, other = (_standardised(model, side) for side in sides)
    return {int(Factor.ONE): _measure(model, one, other)} | {
        factor: _measure(
            model, _centred(model, factor), lambda rows: np.vstack([one(rows), other(rows)])
        )
        for factor in others
    }
