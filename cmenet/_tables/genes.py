"""The nearest gene of each marker in a result's tables."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from cmenet._panel.chromosomes import as_human, has_more_autosomes, plain_chromosome
from cmenet._panel.coded import CodedCalls
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, listing
from cmenet._runtime.types import Array
from cmenet._tables.details import EVERY_ROLE
from cmenet._tables.result import TraitResult

Result = TypeVar("Result", bound=TraitResult)
WITH_SITES = ("established", "candidates", "loci", "products", "hubs")
MOST_IN_A_REGION = 20  # more names do not fit under a plot
ROMAN = "I II III IV V VI VII VIII IX X XI XII XIII XIV XV XVI XVII XVIII XIX XX XXI XXII".split()  # noqa: SIM905


def _nearest(genes: pd.DataFrame, positions: Array) -> tuple[Array, Array]:
    """For each position, the row of the nearest of these genes, which rise by their starts; and its
    distance. That is the next to start, or the one that reaches furthest of those that have."""
    starts, ends = genes["start"].to_numpy(), genes["end"].to_numpy()
    reach = np.maximum.accumulate(ends)
    furthest = np.maximum.accumulate(np.where(ends == reach, np.arange(len(ends)), 0))
    following = starts.searchsorted(positions, "right")
    back = np.maximum(positions - np.append(-np.inf, reach)[following], 0)
    ahead = np.append(starts, np.inf)[following] - positions
    return np.where(back <= ahead, furthest[following - 1], following), np.minimum(back, ahead)


class GeneMap:
    """The genes of each chromosome, under any spelling of its name."""

    def __init__(self, genes: pd.DataFrame) -> None:
        self._genes = genes.sort_values(["start", "end", "gene"], ignore_index=True)
        names = genes[["chrom", "alias"]].drop_duplicates().to_numpy().tolist()
        self.is_like_human = not has_more_autosomes(plain_chromosome(alias) for _, alias in names)
        self._names = {self._code(name): pair[0] for pair in names for name in pair}
        if {"I", "II"} <= set(self._names):  # yeast has a tenth, and a worm an X
            for number, numeral in enumerate(ROMAN, 1):
                if numeral in self._names and (numeral != "X" or "IX" in self._names):
                    self._names.setdefault(str(number), self._names[numeral])
        if "X" in self._names:  # the pseudo-autosomal markers have their positions on X
            self._names.setdefault("XY", self._names["X"])
        self._rows = self._genes.groupby("chrom").indices

    def _code(self, chrom: str) -> str:
        code = plain_chromosome(chrom)
        return as_human(code) if self.is_like_human else code

    def on(self, chrom: str) -> pd.DataFrame:
        """By their starts."""
        return self._genes.iloc[self._rows.get(self._names.get(self._code(chrom)), [])]

    def nearest(self, chrom: pd.Series, position: pd.Series) -> tuple[Array, Array]:
        """Each site's gene, or None, and its distance. A protein-coding gene wins a tie."""
        positions = pd.to_numeric(position, errors="coerce").to_numpy(float, na_value=np.nan)
        names, distances = np.full(len(chrom), None, object), np.full(len(chrom), np.nan)
        places, distinct = pd.factorize(chrom)
        for place, name in enumerate(distinct):
            genes, sites = self.on(str(name)), np.flatnonzero((places == place) & (positions > 0))
            for kind in (genes, genes[genes["is_coding"]]):
                if len(kind):
                    rows, distance = _nearest(kind, positions[sites])
                    wins = ~(distance > distances[sites])
                    names[sites[wins]] = kind["gene"].to_numpy(object)[rows[wins]]
                    distances[sites[wins]] = distance[wins]
        return names, distances


def check_genes(genes: pd.DataFrame | None, panel: CodedCalls) -> None:
    """Before any long work: that the genes can be placed among the markers."""
    if genes is None:
        return
    markers, source, gene_map = panel.markers, genes.attrs["source"], GeneMap(genes)
    chromosomes = markers["chrom"][(markers["chrom"] != "") & (markers["position"] > 0)].unique()
    if len(chromosomes) == 0:
        raise InputError(
            f"{panel.calls.source} gives no chromosomes and positions, which the genes of {source} "
            "need; --map gives them"
        )
    bare = [name for name in chromosomes if gene_map.on(name).empty]
    if len(bare) == len(chromosomes):
        raise InputError(
            f"{source} and {panel.calls.source} have no chromosome in common: they have "
            f"{listing(genes['chrom'].unique(), 4)}, and {listing(chromosomes, 4)}"
        )
    if bare:
        caution(f"{source} has no gene on the chromosomes {listing(bare)}")


def _named(table: pd.DataFrame, gene_map: GeneMap) -> pd.DataFrame:
    """With a `gene` and a `gene_distance` for each site in a row."""
    sites = {
        prefix: (table[f"{prefix}chrom"], table[f"{prefix}position"])
        for prefix in ["", *(f"{role}_" for role in EVERY_ROLE)]
        if f"{prefix}chrom" in table and f"{prefix}position" in table
    }
    if "base_pair_location" in table:
        chrom = table["chromosome"]
        if gene_map.is_like_human:  # GWAS-SSF's 25 is the mitochondrion, and PLINK's is XY
            chrom = chrom.astype(object).mask(chrom.isin([25, "25"]), "MT")
        sites[""] = chrom, table["base_pair_location"]
    columns = {}
    for prefix, site in sites.items():
        names, distances = gene_map.nearest(*site)
        columns[f"{prefix}gene"] = pd.Series(names, table.index, object)
        columns[f"{prefix}gene_distance"] = distances
    return table.assign(**columns)


def _in_regions(regions: pd.DataFrame, gene_map: GeneMap) -> pd.DataFrame | None:
    """For each regional plot, the genes in its span, the nearest to its lead marker first."""
    parts = []
    for (finding, role), region in regions.dropna(subset="chrom").groupby(["finding", "role"]):
        genes, along = gene_map.on(region["chrom"].iloc[0]), region["position"]
        genes = genes[(genes["end"] >= along.min()) & (genes["start"] <= along.max())]
        lead = along[region["is_lead"]].iloc[0]
        distance = np.maximum(genes["start"] - lead, lead - genes["end"]).clip(lower=0)
        genes = genes.iloc[np.lexsort((~genes["is_coding"], distance))[:MOST_IN_A_REGION]]
        parts.append(genes[["gene", "start", "end", "strand"]].assign(finding=finding, role=role))
    if not parts:
        return None
    return pd.concat(parts, ignore_index=True).astype(
        dict.fromkeys(["gene", "strand", "role"], object)
    )


def with_genes(result: Result, genes: pd.DataFrame | None) -> Result:
    if genes is None:
        return result
    gene_map, findings, tables = GeneMap(genes), result.findings, result.tables
    if findings is not None:
        held = {name: getattr(findings, name) for name in WITH_SITES}
        named = {name: _named(table, gene_map) for name, table in held.items() if table is not None}
        findings = replace(findings, **named)
    if tables.regions is not None:
        tables = replace(tables, genes=_in_regions(tables.regions, gene_map))
    modifiers = {name: _named(table, gene_map) for name, table in result.modifiers.items()}
    return replace(result, findings=findings, tables=tables, modifiers=modifiers)
