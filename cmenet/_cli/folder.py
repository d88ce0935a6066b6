"""A folder of results, and the checkpoint in it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from cmenet._cli.options import Given
from cmenet._cli.output import check_target, remove_empty
from cmenet._design.checkpoint import MANIFEST, remove_checkpoint
from cmenet._results.findings import Findings
from cmenet._results.words import Row
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import log

FINDING_RESULTS = ("findings.tsv", "linked_pairs.tsv", "loci.tsv", "covariate_products.tsv")


def finding_tables(findings: Findings | None) -> dict[str, pd.DataFrame | None]:
    if findings is None:
        return dict.fromkeys(FINDING_RESULTS)
    tables = findings.established, findings.linked, findings.loci, findings.products
    return dict(zip(FINDING_RESULTS, tables, strict=True))


def finding_figures(findings: Findings | None) -> Row:
    """For the table of traits."""
    if findings is None:
        return {}
    first = findings.established.head(1)
    return {
        "n_findings": len(findings.established),
        "best_finding": first["effect"].item() if len(first) else None,
        "best_p_adjusted": float(first["p_adjusted"].item()) if len(first) else None,
        "n_loci": len(findings.loci),
    }


def later_figures(findings: Findings | None) -> Row:
    """The last columns of that table: those before them have a released order."""
    return {} if findings is None else {"n_specific": findings.n_specific}


def is_unfinished(out: Path) -> bool:
    return (out / "checkpoint" / MANIFEST).exists()


def check_folder(given: Given, out: Path, names: Iterable[str], overwrite: bool) -> None:
    inputs = given.inputs()
    for name in names:
        check_target(out / name, overwrite or given.dry_run, inputs)
    if is_unfinished(out) and not (given.resume or given.force or given.dry_run):
        raise InputError(
            f"{out} holds an unfinished run; use --resume to go on, or --force to start anew"
        )


@contextmanager
def checkpoint_folder(out: Path, resume: bool) -> Iterator[Path]:
    """A folder that outlives the run only if that fails with work worth keeping."""
    folder = out / "checkpoint"
    made = [parent for parent in folder.absolute().parents if not parent.exists()]
    if not resume:
        remove_checkpoint(folder)
    elif not folder.exists():
        log.info("There is no checkpoint in %s, so the fit starts from the beginning", out)
    was_there = folder.exists()
    try:
        yield folder
    except BaseException:
        if not was_there and not any(folder.glob("scans-*.json")):
            remove_checkpoint(folder)
            remove_empty(made)
        raise
    remove_checkpoint(folder)
