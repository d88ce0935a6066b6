"""The estimators that choose their penalty."""

from dataclasses import dataclass

from cmenet._estimators.base import Estimator
from cmenet._estimators.responses import Classifier, Regressor
from cmenet._fitting.fit import fit_tuned
from cmenet._fitting.options import TunedOptions
from cmenet._panel.coded import CodedCalls
from cmenet._results.model import Model
from cmenet._study.study import Study


class TunedPenalty(Estimator, TunedOptions):
    def _fit_study(self, study: Study[CodedCalls]) -> Model:
        return fit_tuned(study, self._family(), self)


@dataclass(eq=False, repr=False, kw_only=True)
class CMENetCV(Regressor, TunedPenalty):
    """Finds main effects and conditional main effects, and chooses the penalty itself.

    The model is a stationary point of the penalised loss, checked over all effects. Fits inside
    the search are checked against a pool of candidates from their own training rows.

    Parameters
    ----------
    error_rate : float or None
        For `findings_`: the chance of any finding, over the whole search, for a trait that is
        purely additive. None skips the findings.
    background : bool
        Adds the trait's additive part, loci and polygenic, to the model. CMEs are selected on top
        of it, and predictions include it.
    cv : int, splitter, list of (train, test) rows, or a fold label for each row, optional
        By default 5 folds, or none where the data is large and the selection needs none.
    selection : {"auto", "ebic", "1se", "min"}
        "auto" is for discovery: the extended BIC, or cross-validation where samples are too few
        for it. "min", the least validation error, is for prediction. "1se" is the sparsest model
        within one standard error of that.
    search : {"auto", "paper"}
        "paper" is Algorithm 2 as published, with "min" as its default selection.
    refit : bool
        Reports the selected effects' coefficients without shrinkage.
    max_effects : int, optional
        The largest model to try; by default 300, or fewer with few samples.
    random_state : int, optional
        Seeds the folds and the random halves.
    stability : int
        Repeats the search on this many random halves, for `stability_` and `pair_stability_`.
    family : {"gaussian", "poisson"}
    parents, conditions : list of marker names or positions, optional
        Restricts either side of the CMEs. The cost is that of the rectangle.
    exposures : list of str, optional
        Two-valued covariates that are conditions too.
    slopes : list of str, optional
        Numeric covariates that are parents too: "bmi|rs1+" is the slope on bmi that carriers add.
    max_conditions : {1, 2}
        2 adds effects such as "a|b+,c-". They and slopes are in `effects_`, and not in `coef_`.
    min_count : int or "auto"
        Leaves out CMEs with fewer rows on either side of the parent, within the condition. "auto"
        is 1 for each 100 samples, at most 5. With a given penalty the default is 0.
    covariate_penalty : float
        Gives standardised covariates an L1 penalty of this many times the two lambdas' sum.
    adaptive : bool
        Lowers the penalty of the effects that a pilot fit selects.
    binarize : {None, "median"}
        Splits continuous columns of X at their medians.
    tol, max_iter : float, int
        The KKT violation to reach, relative to the penalty, and the sweeps allowed for it.
    n_jobs : int, optional
        Threads; by default every available CPU. The result does not depend on it.
    max_markers : int, optional
        Keeps only this many markers, the best by their own score, inside each fold. The
        certificate then covers only their effects.
    max_parents : int, optional
        Keeps only this many parents, the best by their own score, under every condition. The cost
        is then linear in the markers.
    memory_limit : int or str, optional
        Bounds the resident size of the whole process, as bytes or such as "2GB". The default
        respects the cgroup's limit. The result does not depend on it.
    client : dask.distributed.Client, optional
        Runs the scans on a cluster.
    checkpoint : path, optional
        A folder that records finished scans. A fit of the same data and options resumes from it.
    verbose : bool
        Shows the log and progress on stderr.

    Attributes
    ----------
    findings_ : DataFrame
        A row for each established pair: effect, parent, condition, level, p_adjusted and more.
        These are the effects to report.
    linked_pairs_, loci_ : DataFrame
        The pairs that pass the test but are linked, and the additive loci.
    effects_ : DataFrame
        A row for each selected effect: effect, parent, condition, level, coef and more. `evidence`
        says of a CME whether it is "established", "linked" or "not established".
    coef_ : sparse matrix of shape (1, p′)
        Coefficients of the -1/0/+1 columns.
    covariates_ : DataFrame
        covariate, level and coef. A categorical covariate's first level is its reference.
    intercept_, objective_, kkt_violation_ : float
    lambda_sibling_, lambda_cousin_, gamma_, tau_, main_penalty_ : float
    cv_results_ : dict of arrays
        Every setting tried.
    """

    min_count: int | str = "auto"


@dataclass(eq=False, repr=False, kw_only=True)
class CMENetClassifierCV(Classifier, TunedPenalty):
    """`CMENetCV` for a trait with two classes, by logistic regression with stratified folds.

    `cv_results_` gives the deviance (`mean_error`) and `mean_auc` of each setting.
    """

    min_count: int | str = "auto"
