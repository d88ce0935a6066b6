"""`load`."""

from collections.abc import Callable

from cmenet._api.base import Estimator
from cmenet._api.fixed import CMENet, CMENetClassifier
from cmenet._api.stored import open_model
from cmenet._api.survival import CMENetSurvival, CMENetSurvivalCV
from cmenet._api.tuned import CMENetClassifierCV, CMENetCV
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
    """Reads a model that `save` or `cmenet fit` wrote.

    The file is JSON, never a pickle, so reading it runs no code from it.

    Parameters
    ----------
    path : str or path
        The model's file.

    Returns
    -------
    estimator
        A fitted estimator of the class that was saved. It predicts, plots and reports without the
        data of the fit.

    See Also
    --------
    CMENetCV.save : Writes the file.

    Examples
    --------
    >>> import tempfile
    >>> from cmenet import CMENet, load, simulate
    >>> X, y, _ = simulate(300, 10, n_groups=1, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     CMENet().fit(X, y).save(f"{folder}/model.json")
    ...     model = load(f"{folder}/model.json")
    >>> model.effects_["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    """
    model, name, parameters = open_model(path)
    with reading_fields(path):
        if parameters.get("gamma") == "inf":
            parameters["gamma"] = float("inf")
        return ESTIMATORS[name](**parameters)._adopt(model)  # noqa: SLF001
