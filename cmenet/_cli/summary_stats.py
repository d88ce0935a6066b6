"""The modifiers of a locus as files in the GWAS Catalog's format, GWAS-SSF v1.1."""

import datetime
import gzip
import hashlib
import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from cmenet._cli.output import remove_empty, tsv_text, writing
from cmenet._report.modifiers import effect_meaning
from cmenet._report.overview import file_names
from cmenet._runtime.progress import log
from cmenet._tables.result import TraitResult
from cmenet._tables.words import Row, printable

FOLDER = "summary_stats"
DATA, METADATA, UNTESTED = ".tsv.gz", ".tsv.gz-meta.yaml", ".untested.tsv"
SOFTWARE, MISSING, NOT_REPORTED = "cmenet ", "#NA", "NR"
ROWS_AT_ONCE = 2**15
LEAST_FLOAT = 1e-300  # below it a float loses digits, and then is 0
LAST_CHROMOSOME = 25


def _p_text(p_value: float, neg_log_10: float) -> str:
    """The format takes any exponent."""
    if not p_value < LEAST_FLOAT:
        return f"{p_value:.6g}"
    exponent = math.ceil(neg_log_10)
    return f"{10 ** (exponent - neg_log_10):.5g}e-{exponent}"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    """No cell is empty, and none holds a tab or a line's end."""
    texts = {}
    for name, column in table.items():
        cells = list(map("{:.6g}".format if column.dtype.kind == "f" else str, column.tolist()))
        if name == "p_value":
            cells = list(map(_p_text, column, table["neg_log_10_p_value"]))
        elif name == "gene_distance":
            cells = [f"{cell:.0f}" for cell in column.astype(float)]
        elif column.dtype.kind == "O":
            cells = [cell if cell.isprintable() else printable(cell) for cell in cells]
        text = pd.Series(cells, table.index, object)
        texts[name] = text.where(column.notna() & (text != ""), MISSING)
    return pd.DataFrame(texts)


def _lines(table: pd.DataFrame) -> Iterator[bytes]:
    for start in range(0, max(len(table), 1), ROWS_AT_ONCE):
        text = tsv_text(_as_text(table.iloc[start : start + ROWS_AT_ONCE]))
        yield (text.partition("\n")[2] if start else text).encode()


def _md5(path: Path) -> str:
    digest = hashlib.md5(usedforsecurity=False)
    with path.open("rb") as handle:
        while block := handle.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def _departures(table: pd.DataFrame) -> list[str]:
    """What the format demands of the markers, and these lack."""
    alleles = pd.concat([table["effect_allele"], table["other_allele"]]).drop_duplicates()
    numbers = pd.to_numeric(table["chromosome"], errors="coerce")
    met = {
        f"chromosomes from 1 to {LAST_CHROMOSOME}": numbers.between(1, LAST_CHROMOSOME).all(),
        "positions over 0": (table["base_pair_location"] > 0).all(),
        "alleles of A, C, G and T": alleles.astype(str).str.fullmatch("[ACGTacgt]+").all(),
    }
    return [demand for demand, is_met in met.items() if not is_met]


def _metadata(result: TraitResult, locus: str, stem: str, md5: str, is_valid: bool) -> Row:
    """What no genotype file tells is left as not reported."""
    covariates = list(dict.fromkeys(map(str, result.covariates["covariate"])))
    if result.findings is not None:
        facts = result.findings.facts
        covariates += [f"ancestry axis {k + 1}" for k in range(facts.n_axes_used)]
        covariates += ["sex"] * bool(facts.sex_source)
    trait = f"{result.facts.trait or 'The trait'}{' (normal scores)' * result.facts.ranked}"
    return {
        "author_notes": f"{effect_meaning(result, locus)} The markers that have no test are in "
        f"{stem}{UNTESTED}.",
        "date_metadata_last_modified": datetime.date.today(),
        "trait_description": [f"{trait}: interaction with {locus}"],
        "genome_assembly": NOT_REPORTED,
        "coordinate_system": "1-based",
        "genotyping_technology": [NOT_REPORTED],
        "samples": [
            {"sample_ancestry_category": [NOT_REPORTED], "sample_size": int(result.facts.n_samples)}
        ],
        "data_file_name": stem + DATA,
        "file_type": "GWAS-SSF v1.1" if is_valid else "non-GWAS-SSF",
        "data_file_md5sum": md5,
        "analysis_software": SOFTWARE + result.versions["cmenet"],
        "adjusted_covariates": covariates,
        "is_harmonised": False,
        "is_sorted": True,
    }


def _written_before(folder: Path) -> list[Path]:
    """An earlier run's files, known by their metadata. Any that was renamed is the user's, and so
    is a table that was changed."""
    found = []
    for path in folder.glob(f"*{METADATA}"):
        import yaml

        stem = path.name.removesuffix(METADATA)
        try:
            fields, data = yaml.safe_load(path.read_bytes()), folder / (stem + DATA)
            if (
                fields["analysis_software"].startswith(SOFTWARE)
                and fields["data_file_name"] == data.name
                and not (data.exists() and fields["data_file_md5sum"] != _md5(data))
            ):
                found += [data, folder / (stem + UNTESTED), path]
        except (OSError, ValueError, yaml.YAMLError, KeyError, TypeError, AttributeError):
            continue
    return found


def _write_locus(result: TraitResult, locus: str, stem: str, paths: list[Path]) -> None:
    """The format allows no row without an estimate, so those have a file of their own."""
    import yaml  # no other command needs it

    (data, untested, metadata), table = paths, result.modifiers[locus]
    is_tested = table["beta"].notna()
    with data.open("wb") as raw, gzip.GzipFile("", "wb", 6, raw, mtime=0) as packed:
        packed.writelines(_lines(table[is_tested]))
    with untested.open("wb") as handle:
        handle.writelines(_lines(table[~is_tested]))
    if lacking := _departures(table[is_tested]):
        log.warning(
            "%s has the columns of GWAS-SSF, but the GWAS Catalog would also need %s",
            stem + DATA,
            " and ".join(lacking),
        )
    fields = _metadata(result, locus, stem, _md5(data), not lacking)
    metadata.write_text(yaml.safe_dump(fields, sort_keys=False), encoding="utf-8")


def write_summary_stats(out: Path, result: TraitResult) -> None:
    """Into `out`/FOLDER, in place of an earlier run's."""
    folder, stems = out / FOLDER, file_names(result.modifiers)
    endings, earlier = (DATA, UNTESTED, METADATA), _written_before(folder)
    paths = [folder / (stem + ending) for stem in stems for ending in endings]
    if paths:
        with writing(*paths) as temporary:
            for at, (locus, stem) in enumerate(zip(result.modifiers, stems, strict=True)):
                _write_locus(result, locus, stem, temporary[len(endings) * at :][: len(endings)])
    for path in earlier:
        if path.is_file() and not any(map(path.samefile, paths)):
            path.unlink()
    if earlier:
        remove_empty([folder])
