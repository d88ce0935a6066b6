"""The checked input of one fit, and the plan for it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cmenet._effects.markers import MarkerBits
from cmenet._effects.scope import Limits, Scope
from cmenet._model.covariates import slope_values
from cmenet._model.families import FAMILIES, Family
from cmenet._model.outliers import caution_of_outliers
from cmenet._model.prepared import Prepared
from cmenet._model.response import Response
from cmenet._model.trait import CodedTrait, code_trait
from cmenet._panel.bits import marker_blocks, n_words
from cmenet._panel.coded import CodedCalls
from cmenet._planning.budget import (
    VECTORS_A_SLOPE,
    VECTORS_OF_RISK,
    Budget,
    Demand,
    Work,
    plan_memory,
)
from cmenet._planning.options import MACHINE, Options, plain_options
from cmenet._planning.resources import Resources, announce, open_resources
from cmenet._runtime.cautions import caution
from cmenet._runtime.errors import InputError, check_count, check_number
from cmenet._runtime.limits import MAX_TRIPLE_MARKERS
from cmenet._runtime.types import Array, Plain
from cmenet._runtime.workers import Workers, count_threads
from cmenet._scan.checkpoint import Checkpoint, digest, stored_identity
from cmenet._study.study import Study
from cmenet._tables.result import StudyFacts, TraitResult
from cmenet._tables.words import versions

# Both are part of the checkpoint's format.
BY_BLOCKS, DIGEST_WORDS = "blocks:", 2**17


def _digest_of_bits(bits: MarkerBits, workers: Workers, stored: Plain) -> str:
    """A digest of the digests of blocks, which the threads share; or one digest of all the bits, if
    the `stored` one is of that earlier kind."""
    if isinstance(stored, str) and not stored.startswith(BY_BLOCKS):
        return digest(map(bits.read, marker_blocks(bits.n_markers, bits.n_rows)))
    markers, step = np.arange(bits.n_markers), max(1, DIGEST_WORDS // n_words(bits.n_rows))
    return BY_BLOCKS + digest(
        workers.map(
            lambda at: digest([bits.read(markers[at : at + step])]), range(0, len(markers), step)
        )
    )


@dataclass(frozen=True)
class Task:
    study: Study[CodedCalls]
    options: Options
    trait: CodedTrait
    data: Prepared
    response: Response
    scope: Scope
    demand: Demand
    budget: Budget

    @cached_property
    def slopes(self) -> Array:
        return slope_values(self.data.slopes, self.study.covariates)

    def _identity(self, genotypes: str) -> dict[str, Plain]:
        """What ties a checkpoint to this data and these options."""
        groups, response = self.study.groups, self.response
        options = plain_options(self.options, response.family)
        times = [] if self.study.follow_up is None else vars(self.study.follow_up).values()
        return {
            "genotypes": genotypes,
            "trait": digest([response.y, response.family.name, *times]),
            "weights": digest([response.sample_weights]),
            "covariates": digest([self.data.columns, response.offset]),
            "scope": digest([self.scope.parents, self.scope.conditions]),
            "groups": digest([None if groups is None else groups.astype(str).tolist()]),
            **{name: value for name, value in options.items() if name not in MACHINE},
        }

    def limits_in_force(self) -> Limits:
        """Those that leave something out."""
        markers, parents, scope = self.options.max_markers, self.options.max_parents, self.scope
        narrowed = scope.at_most(Limits(markers))
        return Limits(
            int(markers) if markers and narrowed.n_effects < scope.n_effects else None,
            int(parents) if parents and parents < narrowed.parents.sum() else None,
        )

    @property
    def limits(self) -> Limits:
        return Limits(self.options.max_markers, self.options.max_parents)

    @contextmanager
    def resources(self, must_save: bool = False, must_exist: bool = False) -> Iterator[Resources]:
        """Claims the threads and the memory, and opens the checkpoint."""
        options = self.options
        if covered := self.limits_in_force().describe():
            caution(f"The search covers only {covered}")
        machine = self.budget, self.demand.n_threads, options.client, options.verbose
        with open_resources(self.data.panel, *machine) as resources:
            if options.checkpoint is not None:
                stored = stored_identity(options.checkpoint).get("genotypes")
                identity = self._identity(
                    _digest_of_bits(resources.bits, resources.workers, stored)
                )
                resources.checkpoint = Checkpoint(
                    options.checkpoint, identity, must_save, must_exist
                )
            yield resources

    def empty_result(self, warnings: list[str]) -> TraitResult:
        """What is known of the trait before any search. Kish's effective size is (Σw)²/Σw²."""
        study, limits, follow_up = self.study, self.limits_in_force(), self.study.follow_up
        counted, weights = self.response.counted(None), self.response.sample_weights
        effective = None if weights is None else round(weights.sum() ** 2 / (weights @ weights))
        facts = StudyFacts(
            n_samples=int(counted.sum()),
            offset=study.offset is not None,
            data=study.genotypes.describe(),
            max_markers=limits.markers,
            max_parents=limits.parents,
            classes=self.trait.classes,
            case_label=study.case_label,
            trait=study.trait_name,
            ranked=study.ranked,
            warnings=list(warnings),
            effective_samples=effective,
            n_events=None if follow_up is None else int(self.response.y[counted].sum()),
            n_strata=None if follow_up is None else follow_up.n_strata,
        )
        return TraitResult(
            family=FAMILIES[self.response.family.name],  # which holds no data
            names=self.data.panel.names,
            covariates=self.data.covariates.terms,
            facts=facts,
            versions=versions(),
            slopes=self.data.slopes,
        )


def _least_count(min_count: int | str, n_rows: int) -> int:
    automatic = isinstance(min_count, str) and min_count == "auto"
    return min(5, n_rows // 100) if automatic else check_count("min_count", min_count, 0)


def _most_conditions(options: Options, data: Prepared) -> int:
    if (most := check_count("max_conditions", options.max_conditions, 1)) > 2:
        raise InputError(f"max_conditions must be 1 or 2; got {most}")
    if most == 2 and data.panel.shape[1] > MAX_TRIPLE_MARKERS:
        raise InputError(f"max_conditions=2 takes at most {MAX_TRIPLE_MARKERS:,} markers")
    return most


def plan_task(
    study: Study[CodedCalls],
    family: Family,
    options: Options,
    estimate: Callable[[Scope, Response], Work] = lambda scope, response: Work(),
    announces: bool = True,
) -> Task:
    """Checks all the input, and logs what the work will take."""
    if not 0 < check_number("tol", options.tol) < 1:
        raise InputError(f"tol must be between 0 and 1; got {options.tol}")
    if not 0 <= check_number("covariate_penalty", options.covariate_penalty) < np.inf:
        raise InputError(f"covariate_penalty must not be negative; got {options.covariate_penalty}")
    check_count("max_iter", options.max_iter, 1)
    limits = Limits(options.max_markers, options.max_parents)
    for name, limit in limits._asdict().items():
        if limit is not None:
            check_count(f"max_{name}", limit, 1)
    if len(study) < 2:
        raise InputError("a fit needs at least 2 samples; got 1 sample")
    trait, data = code_trait(study.y, family), Prepared.of(study, options.exposures, options.slopes)
    n_penalised = len(data.columns) - 1 if options.covariate_penalty else 0
    min_count = _least_count(options.min_count, len(study))
    scope = data.scope(
        options.parents, options.conditions, min_count, n_penalised, _most_conditions(options, data)
    )
    fixed = data.columns[: len(data.columns) - n_penalised]
    offset = 0.0 if study.offset is None else study.offset
    response = Response.of(study, family, trait.values, fixed, offset)
    if response.counted(None).sum() < 2:
        raise InputError("a fit needs at least 2 samples with any weight; got 1 sample")
    if study.weights is not None:  # such as one class alone
        code_trait(study.y[study.weights > 0], family)
    caution_of_outliers(response, study.trait_name)
    searched = scope.at_most(limits)
    work = estimate(searched, response)
    work = work._replace(n_solvers=work.n_solvers * (1 + bool(options.adaptive)))
    is_weighted = response.sample_weights is not None
    n_vectors = scope.n_slopes * (VECTORS_A_SLOPE + len(fixed)) + family.timed * VECTORS_OF_RISK
    work = work._replace(n_vectors=n_vectors + 4 * is_weighted, is_weighted=is_weighted)
    work = work._replace(n_covariates=len(data.columns))
    demand = Demand(searched, work, count_threads(options.n_jobs), options.memory_limit)
    budget = (
        announce(data.panel, demand, options.client)
        if announces
        else plan_memory(data.panel, demand)
    )
    return Task(study, options, trait, data, response, scope, demand, budget)
