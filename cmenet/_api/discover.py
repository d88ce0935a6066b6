"""`analyse` and `discover`."""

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
from cmenet._findings.request import BOTH_RATES, checked_request
from cmenet._panel.coded import CodedCalls
from cmenet._planning.options import FindingOptions, Options, plain_options
from cmenet._runtime import defaults
from cmenet._runtime.cautions import collecting_cautions
from cmenet._runtime.errors import InputError
from cmenet._runtime.progress import showing_log
from cmenet._runtime.tables import plain_values
from cmenet._runtime.types import ArrayLike
from cmenet._study.arguments import study_to_fit
from cmenet._study.study import Study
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
    **options: Any,
) -> Analysis:
    """Finds the interactions that stand against the best additive model, and describes them.

    That model holds the covariates, the loci and a polygenic term. No penalty is involved.

    $joining

    Parameters
    ----------
    $analysis_parameters

    Returns
    -------
    Analysis
        The findings, the loci, a summary and a report.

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
    if (request := checked_request(wanted)) is None:
        raise InputError("error_rate must be a number between 0 and 1; got None")
    follow_up = of_follow_up(model_family, given.pop("entry"), given.pop("strata"))
    given |= follow_up | {"binarize": settings.binarize}
    recorded = plain_options(settings, model_family) | plain_values(vars(wanted))
    recorded = {name: value for name, value in recorded.items() if name not in OF_NO_ANALYSIS}

    def read(trait: ArrayLike) -> Study[CodedCalls]:
        return study_to_fit(X, trait, **given)

    def analyse_study(
        study: Study[CodedCalls], options: Options, shared: SharedGenome | None
    ) -> TraitResult:
        with collecting_cautions():
            task = plan_discovery(study, model_family, options, request)
            return analyse_task(task, request, shared, with_plots=function == "analyse")

    with showing_log(settings.verbose):
        if model_family.timed or not isinstance(y, pd.DataFrame) or y.shape[1] < 2:
            with collecting_cautions():
                name = str(y.name or "The trait") if isinstance(y, pd.Series) else "The trait"
                return Analysis({name: analyse_study(read(y), settings, None)}, recorded)
        traits, results, shared = TraitTable(y, read, model_family), {}, SharedGenome()
        for number, (name, study) in enumerate(traits.studies(), 1):
            shared.turn_to(study.genotypes)
            folder = settings.checkpoint and Path(settings.checkpoint, f"trait-{number}")
            results[name] = analyse_study(study, replace(settings, checkpoint=folder), shared)
        return Analysis(results, recorded, traits.correlations())
