"""The modifiers of a locus as files in the GWAS Catalog's format, GWAS-SSF."""

from pathlib import Path

from cmenet._tables.result import TraitResult

FOLDER = "summary_stats"


def write_summary_stats(out: Path, result: TraitResult) -> None:
    """Into `out`/FOLDER, in place of an earlier run's."""
