"""Genes, from a GTF, a GFF3 or a BED file."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from cmenet._readers.intervals import data_lines, is_bed, read_bed, refuse_plink
from cmenet._readers.text import open_text
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import MAX_LINE_CHARACTERS
from cmenet._runtime.progress import log
from cmenet._runtime.types import PathLike

Gene = tuple[str, int, int, str, str, bool]
COLUMNS = ["chrom", "start", "end", "gene", "strand", "is_coding"]
BLOCK_CHARACTERS = 2**20
# The attributes that name a gene, best first. SGD has its symbols under `gene`, and not `Name`.
NAME_KEYS = ("gene_name", "gene_symbol", "gene", "Name", "gene_id", "locus_tag", "ID", "Parent")
TYPE_KEYS = ("gene_biotype", "gene_type", "biotype")
_OF_A_TRANSCRIPT = re.compile("exon|CDS|.*UTR|.*_codon", re.IGNORECASE)
_GFF3_START = re.compile(r"\s*[^\s=;]+=")
_GTF_ATTRIBUTE = re.compile(r'([^\s;]+)\s+(?:"([^"]*)"|([^\s;]+))')
_HUMAN_ACCESSION = re.compile(r"NC_0000(0[1-9]|1\d|2[0-4])\.\d+|NC_012920\.\d+")


def _attributes(text: str) -> dict[str, str]:
    if text.startswith('"'):  # as a spreadsheet saves it
        text = text.strip()[1:-1].replace('""', '"')
    if _GFF3_START.match(text):
        pairs = (pair.partition("=") for pair in text.split(";"))
        return {key.strip(): unquote(value.strip()) for key, _, value in pairs}
    return {key: quoted or bare for key, quoted, bare in _GTF_ATTRIBUTE.findall(text)}


def _blocks(path: Path) -> Iterator[tuple[int, str]]:
    """Whole lines, with the number of the first, up to a GFF3's sequences."""
    number = 1
    with open_text(path) as text:
        while block := text.read(BLOCK_CHARACTERS):
            block = f"\n{block}{text.readline(MAX_LINE_CHARACTERS)}"
            features, fasta, _ = block.partition("\n##FASTA") if "#" in block else (block, "", "")
            yield number, features[1:]
            if fasta:
                return
            number += block.count("\n") - 1


def _lines_with(path: Path, words: list[str]) -> Iterator[tuple[int, str]]:
    """One line in fifty is a gene's, so the others are never split."""
    for first, block in _blocks(path):
        for word in words:
            end, counted, number = 0, 0, first
            while (at := block.find(word, end)) >= 0:
                start, end = block.rfind("\n", 0, at) + 1, block.find("\n", at) + 1 or len(block)
                number, counted = number + block.count("\n", counted, start), start
                yield number, block[start:end].rstrip("\n")


def _fields(path: Path, number: int, line: str) -> list[str]:
    fields = line.split("\t", 8)
    if len(fields) < 9 or not all(
        cell.strip().isdecimal() and len(cell) < 16 for cell in fields[3:5]
    ):
        raise InputError(
            f"{path}, line {number}: a line of a GTF or GFF3 has nine columns between tabs, with its "
            f"start and end in the fourth and fifth, and one of a BED has them in the second and "
            f"third; got {line[:80]!r}"
        )
    if int(fields[4]) < int(fields[3]):
        raise InputError(
            f"{path}, line {number}: it ends at {fields[4]}, before its start at {fields[3]}"
        )
    return [cell.strip().strip('"') for cell in fields[:8]] + fields[8:]


def _gene(fields: list[str], attributes: dict[str, str]) -> Gene:
    chrom, start, end = fields[0], int(fields[3]), int(fields[4])
    name = next(filter(None, map(attributes.get, NAME_KEYS)), f"{chrom}:{start}-{end}")
    is_coding = "protein_coding" in map(attributes.get, TYPE_KEYS)
    return chrom, start, end, name, fields[6], is_coding


def _gene_records(path: Path, is_gff3: bool) -> tuple[list[Gene], dict[str, str]]:
    """Also the chromosome that each accession stands for, where NCBI's GFF3 says so."""
    genes, chromosomes = [], {}
    for number, line in _lines_with(path, ["gene\t", 'gene"\t'] + ["\tregion\t"] * is_gff3):
        if line.startswith("#"):
            continue
        fields = _fields(path, number, line)
        if fields[2].endswith("gene"):  # also pseudogene and ncRNA_gene
            genes.append(_gene(fields, _attributes(fields[8])))
        elif fields[2] == "region" and (of := _attributes(fields[8])).get("genome") == "chromosome":
            chromosomes[fields[0]] = of.get("chromosome", fields[0])
    return genes, chromosomes


def _transcripts(path: Path) -> list[Gene]:
    """Each spans its exons. They stand for the genes in a file that has no records of those."""
    spans: dict[tuple[str, str], Gene] = {}
    for first, block in _blocks(path):
        for number, line in enumerate(block.split("\n"), first):
            if not line.strip() or line.startswith(("#", "track ", "browser ")):
                continue
            fields = _fields(path, number, line)
            is_part = _OF_A_TRANSCRIPT.fullmatch(fields[2])
            if not (is_part or fields[2].endswith(("RNA", "transcript"))):
                continue
            of = _attributes(fields[8])
            gene = _gene(fields, of)
            own = of.get("Parent" if is_part else "ID") or of.get("transcript_id") or gene[3]
            known = spans.get(key := (gene[0], own), gene)
            span = min(known[1], gene[1]), max(known[2], gene[2])
            spans[key] = (gene[0], *span, *(known if is_part else gene)[3:])
    return list(spans.values())


def _merged(genes: list[Gene]) -> list[Gene]:
    """Those of one name that overlap are one gene. Its copies elsewhere stay apart."""
    merged: list[Gene] = []
    for gene in sorted(genes, key=lambda gene: (gene[0], gene[3], gene[1])):
        if merged and (last := merged[-1])[::3] == gene[::3] and gene[1] <= last[2]:
            merged[-1] = (last[0], last[1], max(last[2], gene[2]), *last[3:5], last[5] or gene[5])
        else:
            merged.append(gene)
    return merged


def _human_chromosome(accession: str) -> str | None:
    if (match := _HUMAN_ACCESSION.fullmatch(accession)) is None:
        return None
    return {"23": "X", "24": "Y", None: "MT"}.get(match[1], match[1])


def read_genes(path: PathLike) -> pd.DataFrame:
    """A row for each gene, with COLUMNS. It counts from 1 and holds both ends. `alias` is the
    chromosome's name where `chrom` is an accession, and `attrs["source"]` names the file."""
    refuse_plink(path := Path(path))
    chromosomes: dict[str, str] = {}
    if (first := next(data_lines(path), None)) is None:
        genes = []
    elif is_bed(path, may_be_ids=False):
        genes = [
            (
                chrom,
                min(start, end),
                end,
                f"{chrom}:{start}-{end}" if name in ("", ".") else name,
                strand,
                False,
            )
            for chrom, start, end, name, strand in read_bed(path)
        ]
    else:
        is_gff3 = bool(_GFF3_START.match(_fields(path, *first)[8]))
        genes, chromosomes = _gene_records(path, is_gff3)
        genes = genes or _transcripts(path)
    if not genes:
        raise InputError(f"{path} holds no gene, transcript or exon")
    table = pd.DataFrame(_merged(genes), columns=COLUMNS)
    aliases = {
        name: chromosomes.get(name) or _human_chromosome(name) or name
        for name in table["chrom"].unique()
    }
    table["alias"], table.attrs["source"] = table["chrom"].map(aliases), str(path)
    log.info("%s: %s genes", path, f"{len(table):,}")
    return table
