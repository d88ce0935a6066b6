"""The trait with the findings' covariates: the user's, and those that the test needs besides."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.genome.genome import Genome
from cmenet._findings.genome.terms import Factor, products, sign_terms
from cmenet._findings.settings import Settings
from cmenet._model.covariates import standardise, with_more
from cmenet._model.response import Response, solve_gram
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import listing
from cmenet._runtime.types import Array

SEX_NAMES = ("sex", "gender", "male", "female")


@dataclass(frozen=True)
class AdjustedTrait:
    """The fixed columns are the intercept, the user's, the axes of ancestry, sex, and the curves."""

    response: Response
    plain: Response  # without ancestry and sex, which a prediction will not be given
    names: list[str]  # of the fixed columns, as far as the curves
    units: Array  # what each of those was divided by
    n_given: int  # the intercept and the user's
    n_axes: int
    sex_source: str | None  # if sex was added
    modifiers: Array  # the columns whose products with a pair's markers join its test
    summarised: Array  # those, and the columns that join it only through their fit of each marker
    unsearched_modifiers: Array  # whose products may join the null model
    resemblance: dict[
        int, Array
    ]  # for an exposure's factor, or a slope's: its |r| with each column
    slopes: Array  # the values of the covariates whose slopes are searched, as rows
    slope_columns: Array  # their places among the fixed columns
    groups: Array | None  # each sample's family


def _sex_column(genome: Genome, fixed: Array, names: list[str]) -> Array:
    """No row if no call depends on sex, if it cannot be told, or if the covariates hold it."""
    if genome.sex is None:
        return np.zeros((0, fixed.shape[1]))
    is_male, known = genome.sex.is_male, ~np.isnan(genome.sex.is_male)
    centred = np.where(known, is_male - (is_male[known].mean() if known.any() else 0), 0.0)
    square, crossed = centred @ centred, fixed @ centred
    explained = crossed @ solve_gram(fixed @ fixed.T, crossed)
    is_held = square > 0 and explained >= genome.settings.close_proxy**2 * square * known.mean()
    is_named = any(name.split("=")[0].strip().lower() in SEX_NAMES for name in names)
    if not (known.all() or is_held or is_named):
        caution(
            f"A sex chromosome is typed, but the sex of {(~known).sum():,} of the {len(known):,} "
            "samples cannot be told from the genotype files or from the calls on X. A locus that acts "
            "in one sex can then pass for an interaction with X. Give sex as a covariate"
        )
    return centred[None][: int(square > 0 and not is_held)]


def _bound_products(owners: Array, n: int, settings: Settings) -> tuple[Array, Array]:
    """Flags the modifiers, and the summarised columns. `owners` names each column's covariate, and
    one with few levels goes before one with many."""
    number, names = pd.factorize(owners)
    widths = np.bincount(number, minlength=len(names))
    order, most = np.argsort(widths, kind="stable"), n // settings.rows_a_modifier
    reached = np.empty(len(names))
    reached[order] = np.cumsum(widths[order])
    is_modifier, is_summarised = reached <= min(settings.most_modifiers, most), reached <= most
    if len(left := names[is_summarised & ~is_modifier]):
        caution(
            f"There are too many covariates or levels to test each one's product with a marker. For "
            f"{listing(left)}, the test of a pair takes one product: with what they predict of the "
            "other marker. Loci are not tested for a difference with them"
        )
    if len(left := names[~is_summarised]):
        caution(
            f"There are too many covariates or levels for {n:,} samples, so the test of a pair leaves "
            f"out the markers' products with {listing(left)}. A locus that acts differently with "
            "them could pass for an interaction"
        )
    return is_modifier[number], is_summarised[number]


def _resemblance(
    genome: Genome, fixed: Array, slope_columns: Array, owners: pd.Series
) -> dict[int, Array]:
    """`owners` names each column's covariate. One level of a covariate stands for them all."""
    columns = genome.columns.on(None, fixed)
    exposures = sign_terms(np.flatnonzero(columns.site_of == NO_SITE))
    if len(exposures):  # a marker that does not vary has no site either
        exposures = exposures[np.abs(columns.sums(exposures)[0]) < columns.n]
    deviations, found = np.array([column.std() or 1 for column in fixed]), {}
    groups = owners.groupby(owners).indices.values() if len(exposures) else ()
    levels = [
        (own, np.linalg.pinv(np.cov(fixed[own], bias=True))) for own in groups if len(own) > 1
    ]
    for term in np.vstack([exposures, products(Factor.COVARIATE.of(slope_columns))]):
        values = columns.values(term[None])[0]
        centred = (values - values.mean()) / values.std()
        covariances = fixed @ centred / columns.n
        found[int(term[0])] = np.abs(covariances) / deviations
        for own, inverse in levels:
            if covariances[own] @ inverse @ covariances[own] > 1 - 1e-9:
                found[int(term[0])][own] = 1
    return found


def prepare_trait(
    genome: Genome,
    response: Response,
    covariates: pd.DataFrame,
    slopes: Array,
    groups: Array | None = None,
    axes: Array | None = None,
) -> AdjustedTrait:
    """`covariates` has the `covariate`, `level` and `scale` of each fixed column but the intercept.
    `axes` of ancestry take the place of those that the genome would give."""
    given, settings = response.fixed, genome.settings
    names = ["intercept"] + [
        name if pd.isna(level) else f"{name}={level}"
        for name, level in zip(covariates["covariate"], covariates["level"], strict=True)
    ]
    axes = genome.ancestry.beyond(given) if axes is None else axes
    sex = _sex_column(genome, given, names)
    added = [f"ancestry axis {k + 1}" for k in range(len(axes))] + ["sex=male"] * len(sex)
    units = np.concatenate([[1], covariates["scale"], np.ones(len(axes)), standardise(sex)[1]])
    curves = _curves(slopes, response.mass(response.counted(None)), settings)
    plain = with_more(given, curves) if len(curves) else given
    fixed = with_more(given, np.vstack([axes, sex, curves])) if added else plain

    # What was added goes first, so that no list of the user's crowds it out.
    places = np.roll(np.arange(1, len(units)), len(added))
    owners = np.array([*added, *covariates["covariate"]], object)
    flags = _bound_products(owners, int(response.counted(None).sum()), settings)
    modifiers, summarised = (np.sort(places[each]) for each in flags)
    # All are standardised, so the best match is the covariate's own column.
    own = np.array([np.abs(given @ (row - row.mean())).argmax() for row in slopes], np.int64)
    resemblance = _resemblance(genome, fixed, own, pd.Series([None, *covariates["covariate"]]))
    closest = np.max([np.zeros(len(fixed)), *resemblance.values()], axis=0)
    return AdjustedTrait(
        response=replace(response, fixed=fixed),
        plain=replace(response, fixed=plain),
        names=names + added,
        units=units,
        n_given=len(given),
        n_axes=len(axes),
        sex_source=genome.sex.source if genome.sex and len(sex) else None,
        modifiers=modifiers,
        summarised=summarised,
        unsearched_modifiers=modifiers[closest[modifiers] < settings.rival_modifier],
        resemblance=resemblance,
        slopes=slopes,
        slope_columns=own,
        groups=groups,
    )


def _curves(slopes: Array, mass: Array, settings: Settings) -> Array:
    """Columns that let each covariate's own effect bend. If a marker moves the covariate, a bend
    would pass for a slope. They are orthogonal to it, so its coefficient stays its mean slope."""
    columns = [slopes[:0]]
    n_knots = min(settings.knots, int(np.count_nonzero(mass)) // settings.rows_a_knot)
    for values in slopes:
        knots = np.quantile(values[mass > 0], np.arange(1, n_knots + 1) / (n_knots + 1))
        bends = np.vstack([values**2, values**3, np.abs(values - knots[:, None])])
        line, sizes = np.array([np.ones(len(values)), values]), bends.std(axis=1)
        bends -= np.linalg.solve(line * mass @ line.T, line * mass @ bends.T).T @ line
        bends = bends[bends.std(axis=1) > 1e-6 * sizes]
        standardise(bends)
        columns.append(bends)
    return np.vstack(columns)
