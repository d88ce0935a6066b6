"""Runs an analysis for one trait or for several, each into a folder with its record."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import click
import pandas as pd

from cmenet._cli.folder import check_folder, checkpoint_folder, is_unfinished
from cmenet._cli.options import Given
from cmenet._cli.output import check_target, write_tsv, writing
from cmenet._cli.record import LOG, RECORD, Recorder
from cmenet._cli.scheduler import connected
from cmenet._cli.study import given_studies, study_of
from cmenet._model.families import Family
from cmenet._panel.coded import CodedCalls
from cmenet._results.words import Row, printable
from cmenet._runtime.cautions import collecting_cautions
from cmenet._runtime.errors import MENDABLE, InputError, listing, one_line
from cmenet._runtime.progress import NOT_PUBLISHED, log, recording_log
from cmenet._runtime.types import Client
from cmenet._study.files import ALL_TRAITS, Studies
from cmenet._study.study import Study

OVERVIEW = "traits.tsv"
LONGEST_FOLDER = 60  # characters; a name may have 255 bytes


@dataclass(frozen=True)
class Job:
    study: Study[CodedCalls]
    family: Family
    out: Path
    notes: list[str]  # the log of its reading
    client: Client | None
    checkpoint: Path | None = None


# Writes a trait's results and returns their figures; or for a dry run only logs its plan.
Analysis = Callable[[Job], Row]


def folder_names(traits: Iterable[str]) -> list[str]:
    """A trait's own name where that is harmless, and distinct where case does not count."""
    names, taken = [], {OVERVIEW, RECORD, LOG, "checkpoint"}
    for trait in traits:
        name = stem = re.sub(r"[^\w.+-]|^[.-]", "_", trait)[:LONGEST_FOLDER]
        copy = 1
        while name.casefold() in taken:
            name = f"{stem}_{(copy := copy + 1)}"
        names.append(name)
        taken.add(name.casefold())
    return names


class _Run:
    def __init__(self, given: Given, results: Sequence[str], analysis: Analysis) -> None:
        self._given, self._analysis, self._recorder = given, analysis, Recorder(given)
        self._results = [*results, RECORD, LOG]
        self._client: Client | None = None

    def _check(self, out: Path) -> None:
        given = self._given
        # A run that was killed as it wrote has left results with no record.
        cut_short = given.resume and is_unfinished(out) and not (out / RECORD).exists()
        check_folder(given, out, self._results, given.force or cut_short)

    def run(self) -> None:
        given = self._given
        if given.trait != ALL_TRAITS and "," not in given.trait:
            self._check(given.out)  # before the long read, where that can be known
        with collecting_cautions() as self._cautions, recording_log() as self._opening:
            self._studies: Studies | None = given_studies(given)
        traits, several = self._studies.traits, self._studies.are_several
        if not given.dry_run:
            self._recorder.inputs  # noqa: B018 - as they are now, and not after hours of work
        with connected(given.scheduler) as self._client:
            if several:
                self._run_several(traits)
            else:
                self._check(given.out)
                self._run_one(traits[0], given.out, last=True)

    def _run_one(self, trait: str, out: Path, last: bool) -> Row:
        with ExitStack() as stack:
            stack.enter_context(collecting_cautions()).extend(self._cautions)
            lines = stack.enter_context(recording_log())
            assert self._studies is not None
            study, family = study_of(self._given, self._studies, trait)
            if last:
                self._studies = None  # frees the tables' text
            job = Job(study, family, out, self._opening + lines, self._client)
            outcome = {"trait": trait, "family": family.name, "n_samples": len(study)}
            if self._given.dry_run:
                return outcome | self._analysis(job)
            checkpoint = stack.enter_context(checkpoint_folder(out, self._given.resume))
            outcome |= self._analysis(replace(job, checkpoint=checkpoint))
            self._recorder.write(out, outcome, self._opening + lines)
            return outcome

    def _run_several(self, traits: list[str]) -> None:
        given, rows, failed = self._given, [], []
        folders = {
            trait: given.out / name
            for trait, name in zip(traits, folder_names(traits), strict=True)
        }
        done = {
            trait: self._recorder.finished(out, trait) if given.resume else None
            for trait, out in folders.items()
        }
        for name in (OVERVIEW, RECORD, LOG):
            check_target(
                given.out / name, given.force or given.resume or given.dry_run, given.inputs()
            )
        for trait in (trait for trait in traits if done[trait] is None):
            self._check(folders[trait])
        with recording_log() as lines:
            for number, (trait, out) in enumerate(folders.items(), 1):
                outcome = done[trait]
                log.info(
                    "Trait %d of %d: %r%s",
                    number,
                    len(traits),
                    trait,
                    " is finished" * bool(outcome),
                )
                if outcome is None:
                    click.echo(f"\n== {printable(trait)} ==")
                    outcome = self._try_one(trait, out, number == len(traits))
                failed += [trait] * (outcome is None)
                status = {"status": "done", "folder": out.name} if outcome else {"status": "failed"}
                rows.append({"trait": trait, **status, **(outcome or {})})
        if not given.dry_run:
            with writing(given.out / OVERVIEW) as (path,):
                write_tsv(pd.DataFrame(rows, dtype=object), path)
            self._recorder.write(
                given.out, {"traits": traits, "failed": failed}, self._opening + lines
            )
            log.info("Wrote %s in %s", OVERVIEW, given.out)
        if failed:
            raise InputError(
                f"{len(failed)} of the {len(traits)} traits failed, as above: {listing(failed)}"
            )

    def _try_one(self, trait: str, out: Path, last: bool) -> Row | None:
        try:
            return self._run_one(trait, out, last)
        except BrokenPipeError:
            raise
        except (*MENDABLE, ArithmeticError, ValueError) as error:
            log.error("%r failed", trait)
            # The cause may quote a sample's ID or value.
            log.error("%s", one_line(error), extra=NOT_PUBLISHED)
            return None


def run_traits(given: Given, results: Sequence[str], analysis: Analysis) -> None:
    """`results` are the names of the files that the analysis may write."""
    _Run(given, results, analysis).run()
