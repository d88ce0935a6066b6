"""`load`."""

from collections.abc import Callable

from cmenet._estimators.base import Estimator
from cmenet._estimators.fixed import CMENet, CMENetClassifier
from cmenet._estimators.survival import CMENetSurvival, CMENetSurvivalCV
from cmenet._estimators.tuned import CMENetClassifierCV, CMENetCV
from cmenet._results.model_file import read_model
from cmenet._runtime.files import reading_fields
from cmenet._runtime.types import PathLike

ESTIMATORS: dict[str, Callable[..., Estimator]] = {
    estimator.__name__: estimator
    for estimator in (
        CMENet,
        CMENetCV,
        CMENetClassifier,
        CMENetClassifierCV,
        CMENetSurvival,
        CMENetSurvivalCV,
    )
}


def load(path: PathLike) -> Estimator:
    """The fitted estimator that `save` or `cmenet fit` wrote. The file is JSON, never a pickle."""
    model, name, parameters = read_model(path)
    with reading_fields(path):
        if parameters.get("gamma") == "inf":
            parameters["gamma"] = float("inf")
        return ESTIMATORS[name](**parameters)._adopt(model)  # noqa: SLF001
