"""The parameters of a fit. Each is declared here once; the estimators inherit and document them."""

from dataclasses import dataclass, fields

from cmenet._model.families import Family
from cmenet._runtime import defaults
from cmenet._runtime.tables import plain_values
from cmenet._runtime.types import ArrayLike, Client, PathLike, Plain, Size

MACHINE = ("n_jobs", "memory_limit", "client", "checkpoint", "verbose")  # these change no model


@dataclass(eq=False, repr=False, kw_only=True)
class Options:
    binarize: str | None = None
    parents: ArrayLike = None
    conditions: ArrayLike = None
    exposures: ArrayLike = None
    slopes: ArrayLike = None
    max_conditions: int = defaults.MAX_CONDITIONS
    min_count: int | str = defaults.MIN_COUNT
    covariate_penalty: float = defaults.COVARIATE_PENALTY
    adaptive: bool = False
    tol: float = 1e-6
    max_iter: int = 100_000
    max_markers: int | None = None
    max_parents: int | None = None
    n_jobs: int | None = None
    memory_limit: Size | None = None
    client: Client | None = None
    checkpoint: PathLike | None = None
    verbose: bool = False


@dataclass(eq=False, repr=False, kw_only=True)
class FixedOptions(Options):
    lambda_sibling: float | None = None
    lambda_cousin: float | None = None
    gamma: float | None = None
    tau: float | None = None
    main_penalty: float = 1.0
    solver: str = "auto"
    background: bool = False


@dataclass(eq=False, repr=False, kw_only=True)
class FindingOptions:
    error_rate: float | None = defaults.ERROR_RATE
    fdr: float | None = None
    findings_coding: str = defaults.FINDINGS_CODING
    screen: bool = True
    hubs: bool = True


def plain_options(options: Options, family: Family) -> dict[str, Plain]:
    """The parameters of the estimator that these make, as far as JSON can hold them."""
    values = {field.name: getattr(options, field.name) for field in fields(options)}
    # A checkpoint is a path that a loaded model must not write to.
    values |= {"checkpoint": None, "client": None}
    plain = plain_values(
        values if family.two_classes or family.timed else values | {"family": family.name}
    )
    if isinstance(plain.get("cv"), list):  # a label for each sample
        plain["cv"] = None
    return dict(sorted(plain.items()))
