"""`analyse` and `discover`."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cmenet._api.analysis import Analysis
from cmenet._api.arguments import OF_NO_ANALYSIS, ignore_penalty, of_follow_up, read_options
from cmenet._api.docstrings import documented
from cmenet._api.traits import TraitTable
from cmenet._findings.discovery import analyse_task, plan_discovery
from cmenet._findings.genome.genome import SharedGenome
from cmenet._findings.request import BOTH_RATES, SearchRequest, checked_request
from cmenet._panel.coded import CodedCalls
from cmenet._planning.options import FindingOptions, Options, plain_options
from cmenet._readers.genes import read_genes
from cmenet._runtime import defaults
from cmenet._runtime.cautions import collecting_cautions
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import showing_log
from cmenet._runtime.tables import plain_values
from cmenet._runtime.types import ArrayLike, PathLike
from cmenet._study.arguments import study_to_fit
from cmenet._study.study import Study
from cmenet._tables.genes import check_genes, with_genes
from cmenet._tables.result import TraitResult


@documented
def analyse(
    X: ArrayLike,
    y: ArrayLike,
    covariates: ArrayLike = None,
    *,
    family: str = "gaussian",
    error_rate: float = defaults.ERROR_RATE,
    offset: ArrayLike = None,
    sample_weight: ArrayLike = None,
    entry: ArrayLike = None,
    strata: ArrayLike = None,
    fdr: float | None = None,
    findings_coding: str = FindingOptions.findings_coding,
    screen: bool = FindingOptions.screen,
    groups: ArrayLike = None,
    pairs: bool = True,
    hubs: bool = FindingOptions.hubs,
    score: ArrayLike = None,
    summary_stats: bool = False,
    genes: PathLike | None = None,
    **options: Any,
) -> Analysis:
    """Finds the interactions that stand against the best additive model, and describes them.

    That model holds the covariates, the loci and a polygenic term. No penalty is involved.

    $joining

    Parameters
    ----------
    $analysis_parameters
    pairs : bool, default=True
        False searches for hubs alone, in a time that is linear in the markers.
    score : array-like of shape (n_samples,), default=None
        A polygenic score whose weights come from another cohort. The hubs are then tested against
        it, and not against one that is fitted here.
    summary_stats : bool, default=False
        Tests each of `parents` with every marker now, for `Analysis.summary_stats` and the report.

    Returns
    -------
    Analysis
        The findings, the hubs, the loci, a summary and a report.

    See Also
    --------
    discover : Gives the findings alone.
    CMENetCV : Also fits a model that predicts.

    Examples
    --------
    >>> from cmenet import analyse, simulate
    >>> X, y, _ = simulate(300, 10, n_groups=1, random_state=0)
    >>> sorted(analyse(X, y).findings["effect"])
    ['x8|x4+', 'x8|x5+']
    """
    return _analyse("analyse", **locals())


@documented
def discover(
    X: ArrayLike,
    y: ArrayLike,
    covariates: ArrayLike = None,
    *,
    family: str = "gaussian",
    error_rate: float = defaults.ERROR_RATE,
    offset: ArrayLike = None,
    sample_weight: ArrayLike = None,
    entry: ArrayLike = None,
    strata: ArrayLike = None,
    fdr: float | None = None,
    findings_coding: str = FindingOptions.findings_coding,
    screen: bool = FindingOptions.screen,
    groups: ArrayLike = None,
    hubs: bool = FindingOptions.hubs,
    genes: PathLike | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Finds the pairs whose interaction stands against the best additive model.

    That model holds the covariates, the loci and a polygenic term. All pairs of markers are
    scanned against it, and the best are tested. A pair in linkage is never a finding. No
    penalty is involved, and no rows need to be held out.

    $joining

    Parameters
    ----------
    $analysis_parameters

    Returns
    -------
    DataFrame
        The `findings` of `analyse`: a row for each finding, the surest first. `effect` is
        the CME that fits it best. `coef` is the parent's effect where the condition holds, and
        `other_coef` where it does not. `p_adjusted` allows for the whole search.

    See Also
    --------
    analyse : Also gives the loci, a summary and a report.
    CMENetCV : Also fits a model that predicts.
    scan : Ranks effects, and tests none.

    Examples
    --------
    >>> from cmenet import discover, simulate
    >>> X, y, truth = simulate(300, 10, n_groups=1, random_state=0)
    >>> truth["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    >>> findings = discover(X, y)
    >>> sorted(findings["effect"])
    ['x8|x4+', 'x8|x5+']
    >>> bool((findings["p_adjusted"] < 0.05).all())
    True
    """
    hubs = False  # the findings alone are returned
    return _analyse("discover", **locals()).findings


def _analyse(
    function: str, X: ArrayLike, y: ArrayLike, family: str, options: dict[str, Any], **given: Any
) -> Analysis:
    model_family, settings = read_options(
        {"family": family, "min_count": defaults.TUNED_MIN_COUNT} | options
    )
    ignore_penalty(settings, function)
    wanted = FindingOptions(**{name: given.pop(name) for name in vars(FindingOptions())})
    if (
        wanted.fdr is not None
        and wanted.error_rate is not defaults.ERROR_RATE
        and wanted.error_rate
    ):
        raise InputError(BOTH_RATES)
    questions = {
        "pairs": given.pop("pairs", True),
        "summary_stats": given.pop("summary_stats", False),
    }
    if (request := checked_request(wanted, **questions)) is None:
        raise InputError("error_rate must be a number between 0 and 1; got None")
    genes = None if (path := given.pop("genes")) is None else read_genes(path)
    follow_up = of_follow_up(model_family, given.pop("entry"), given.pop("strata"))
    given |= follow_up | {"binarize": settings.binarize}
    recorded = plain_options(settings, model_family) | plain_values(vars(wanted) | questions)
    recorded = {name: value for name, value in recorded.items() if name not in OF_NO_ANALYSIS}

    def read(trait: ArrayLike) -> Study[CodedCalls]:
        return study_to_fit(X, trait, **given)

    def analyse_study(
        study: Study[CodedCalls],
        options: Options,
        asked: SearchRequest,
        shared: SharedGenome | None,
    ) -> TraitResult:
        check_genes(genes, study.genotypes)
        with collecting_cautions():
            task = plan_discovery(study, model_family, options, asked)
            return with_genes(analyse_task(task, asked, shared, function == "analyse"), genes)

    studies: Callable[[], Iterable[tuple[str, Study[CodedCalls]]]]

    def scan_modifiers(trait: str, marker: str) -> TraitResult:
        alone = request.coverage._replace(pairs=False, hubs=False, summary_stats=True)
        options = replace(settings, parents=[marker], checkpoint=None, client=None)
        with showing_log(settings.verbose):
            study = next(study for name, study in studies() if name == trait)
            return analyse_study(study, options, request._replace(coverage=alone), None)

    with showing_log(settings.verbose):
        if model_family.timed or not isinstance(y, pd.DataFrame) or y.shape[1] < 2:
            name = str(y.name or "The trait") if isinstance(y, pd.Series) else "The trait"
            with collecting_cautions():
                studies = {name: (study := read(y))}.items
                result = analyse_study(study, settings, request, None)
            return Analysis({name: result}, recorded, None, scan_modifiers)
        traits, results, shared = TraitTable(y, read, model_family), {}, SharedGenome()
        studies = traits.studies
        for number, (name, study) in enumerate(studies(), 1):
            shared.turn_to(study.genotypes)
            folder = settings.checkpoint and Path(settings.checkpoint, f"trait-{number}")
            results[name] = analyse_study(
                study, replace(settings, checkpoint=folder), request, shared
            )
        return Analysis(results, recorded, traits.correlations(), scan_modifiers)
