"""Where the chromosomes, the loci and the findings' markers lie on a drawing of the genome."""

import numpy as np
import pandas as pd

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.genome.genome import Genome
from cmenet._runtime.types import Array

GAPS = 0.1  # of the width, for all the gaps between chromosomes; and at most a tenth of that each


def genome_tables(genome: Genome, loci: Array, markers: Array) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`chromosomes` has each one's `start` and `end`, from 0 to 1. `places` has the `place` of each
    locus, by its variant's `name`, and of each of `markers` that is no exposure, by its number."""
    sites, along = genome.sites, genome.linkage.place.astype(float)
    _, first, which = np.unique(sites.chromosome, return_index=True, return_inverse=True)
    lengths = np.maximum.reduceat(along, first) - along[first] if len(first) else along
    # One with a single marker still shows.
    widths = np.maximum(lengths, (lengths.sum() or 1) / max(len(first), 1) / 10)
    gap = widths.sum() * GAPS / max(len(first), 10)
    starts, total = np.cumsum(widths + gap) - widths - gap, (widths + gap).sum() - gap or 1
    place = (starts[which] + along - along[first][which]) / total
    chromosomes = pd.DataFrame(
        {
            "chrom": pd.Series(sites.table["chrom"].iloc[first].tolist(), dtype=object),
            "start": starts / total,
            "end": (starts + widths) / total,
        }
    )
    markers = markers[genome.columns.site_of[markers] != NO_SITE]
    shown = np.append(loci, genome.columns.site_of[markers])
    places = pd.DataFrame(
        {
            "name": pd.Series(sites.table["variant"].iloc[shown].tolist(), dtype=object),
            "marker": np.append(sites.table.index[loci], markers).astype(np.int64),
            "place": place[shown],
        }
    )
    return chromosomes, places
