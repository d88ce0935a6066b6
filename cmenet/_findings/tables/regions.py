"""Each finding's interaction along the map of its loci."""

import numpy as np
import pandas as pd

from cmenet._effects.numbering import NO_SITE
from cmenet._effects.scope import Scope
from cmenet._findings.genome.codings import Codings
from cmenet._findings.genome.genome import Genome
from cmenet._findings.genome.sites import evenly
from cmenet._findings.genome.terms import Factor, products
from cmenet._findings.hypotheses.pair_tables import coding_z
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.quick import quick_z
from cmenet._findings.statistics import log_p_value
from cmenet._planning.space import SearchSpace
from cmenet._runtime.copies import changed
from cmenet._runtime.types import Array
from cmenet._tables.cuts import OUTSIDE
from cmenet._tables.details import EVERY_ROLE
from cmenet._tables.findings import Findings
from cmenet._tables.words import Row, records

MOST_FINDINGS = 12  # the report has a card for so many
# A plot has so many sites next to its lead on each side, and a sample of the others that linkage
# reaches. More would swell the stored model, and show no more.
EACH_SIDE, MOST_FURTHER = 40, 80


def _window(genome: Genome, lead: int) -> Array:
    """The sites of a plot, rising."""
    sites = np.flatnonzero(genome.sites.chromosome == genome.sites.chromosome[lead])
    is_next = np.abs(sites - lead) <= EACH_SIDE
    further = sites[genome.linkage.are_near(lead, sites) & ~is_next]
    return np.union1d(sites[is_next], evenly(further, MOST_FURTHER))


def _parts(space: SearchSpace, row: Row) -> list[int]:
    """A finding's markers, exposures and covariate by their numbers, in the order of their roles."""
    if row["index"] != OUTSIDE:  # the columns of an array may share a name
        return list(dict.fromkeys(space.numbering.parts(np.array([row["index"]]))[0].tolist()))
    names = space.resources.panel.names
    return [names.index(row[role]) for role in EVERY_ROLE if row.get(role) is not None]


def _interaction_z(
    null: NullModel, space: SearchSpace, codings: Codings, markers: Array, others: list[int]
) -> Array:
    """The quick |z| of each marker with the other parts. A pair has that of its best codings."""
    model, slopes = (
        null.model,
        [part - space.n_markers for part in others if part >= space.n_markers],
    )
    if slopes:
        covariate = Factor.COVARIATE.of(null.trait.slope_columns[slopes[0]])
        z = quick_z(model, products(covariate, Factor.SIGN.of(markers)))
    elif len(others) > 1:
        z = quick_z(model, products(Factor.SIGN.of(markers), *Factor.SIGN.of(others)))
    else:
        units = codings.unit_of[np.column_stack(np.broadcast_arrays(markers, others[0]))]
        z = coding_z(model, codings, units, space.scope.min_count).max(axis=(1, 2))
    # Relatives need not share an exposure or a covariate.
    is_genetic = not slopes and (model.columns.site_of[others] != NO_SITE).all()
    inflation = model.pair_inflation
    return np.abs(z) / np.sqrt(inflation.left * (inflation.shared if is_genetic else 1))


def regional_table(null: NullModel, space: SearchSpace, findings: Findings) -> pd.DataFrame | None:
    """`null` is the additive model, which holds no finding.

    A row for each site around each marker of each `finding`, which counts from 0. `log_p` is
    -log10 p of the interaction with that site in the marker's `role`, and `r2` is with that marker.
    With no map, `chrom` is None and `position` is the marker's number, from 1.
    """
    genome = null.model.genome
    site_of, sites = genome.columns.site_of, genome.sites
    with_slopes = np.append(site_of, np.full(space.numbering.n_slopes, NO_SITE))
    plots, used = [], np.zeros(space.n_markers, bool)
    for finding, row in enumerate(records(findings.established.head(MOST_FINDINGS))):
        parts = _parts(space, row)
        used[[part for part in parts if part < space.n_markers]] = True
        for role, part in zip(EVERY_ROLE, parts, strict=False):
            if (lead := with_slopes[part]) == NO_SITE:
                continue
            window, others = _window(genome, lead), [other for other in parts if other != part]
            for other in with_slopes[others]:  # a linked pair is no interaction
                is_linked = genome.linkage.are_linked(window, np.full(len(window), other))
                window = window[~is_linked | (window == lead)]
            markers = np.flatnonzero(np.isin(site_of, window))
            used[markers] = True
            plots.append((finding, role, lead, window, markers, others))
    if not plots:
        return None
    # The neighbours are shown whether or not they were searched.
    shown = changed(space, scope=Scope(used, used, space.scope.min_count))
    codings, tables = Codings(genome, shown, findings.facts.every_coding), []
    for finding, role, lead, window, markers, others in plots:
        z = np.zeros(len(window))
        of_markers = _interaction_z(null, space, codings, markers, others)
        np.fmax.at(z, window.searchsorted(site_of[markers]), of_markers)
        chrom, positions = sites.table["chrom"].iloc[lead], sites.position[window]
        is_mapped = bool(chrom) and sites.position[lead] > 0
        table = {
            "finding": finding,
            "role": pd.Series([role] * len(window), dtype=object),
            "chrom": pd.Series([chrom if is_mapped else None] * len(window), dtype=object),
            "position": positions if is_mapped else sites.table.index[window].to_numpy() + 1,
            "log_p": np.abs(log_p_value(z) / np.log(10)).round(2),
            "r2": (genome.linkage.correlation(window, np.full(len(window), lead)) ** 2).round(2),
            "is_lead": window == lead,
        }
        is_shown = (z > 0) & ((positions > 0) | (not is_mapped)) | (window == lead)
        tables.append(pd.DataFrame(table)[is_shown])
    return pd.concat(tables, ignore_index=True)
