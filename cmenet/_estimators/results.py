"""What a fitted estimator can tell, show and save."""

from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from cmenet._model.covariates import standardise
from cmenet._model.families import Family
from cmenet._model.inputs import aligned
from cmenet._results import plots
from cmenet._results.inference import infer_effects
from cmenet._results.model import Model
from cmenet._results.model_file import write_model
from cmenet._results.summary import Summary
from cmenet._runtime.tables import plain_values
from cmenet._runtime.types import Array, PathLike


class Results(BaseEstimator):
    _model: Model

    def _trait(
        self, y: Any, n_rows: int, fitted: Model | None = None
    ) -> tuple[Array, Family, dict[str, Any]]:
        """y as floats, its family, and facts for the model to keep."""
        raise NotImplementedError

    @property
    def _fitted(self) -> Model:
        check_is_fitted(self, "_model")
        return self._model

    def _plain_parameters(self) -> dict[str, Any]:
        """Those that JSON can hold. A checkpoint is a path that a loaded model must not write to."""
        plain = plain_values(self.get_params(deep=False) | {"checkpoint": None, "client": None})
        return (
            plain | {"cv": None} if isinstance(plain.get("cv"), list) else plain
        )  # a label for each sample

    def _linear_predictor(self, X: Any, covariates: Any, offset: Any) -> Array:
        return self._fitted.linear_predictor(X, *aligned(X, covariates=covariates, offset=offset))

    def infer(self, X: Any, y: Any, covariates: Any = None, *, offset: Any = None) -> pd.DataFrame:
        """Refits the selected effects on rows that the fit has not seen, for valid tests.

        Returns `effects_` with `coef` from this refit (the model's own is `fit_coef`), and with
        `std_error`, `p_value` and `p_conditional`. The last tests whether the parent's effect
        differs between the condition's levels, with both main effects in the model. They are NaN
        for an effect that these rows cannot tell from the others.
        """
        model = self._fitted
        y, covariates, offset = aligned(X, y=y, covariates=covariates, offset=offset)
        sample = model.read(X, covariates, offset)
        standardise(sample.fixed[1:])
        values = self._trait(y, sample.fixed.shape[1], model)[0]
        tests = infer_effects(sample, values, model.family, model.local_effects())
        return model.effects.assign(fit_coef=model.coef, **tests)

    def summary(self) -> Summary:
        """The model in words. It prints as text, and shows as a table in a notebook."""
        return Summary.of(self._fitted)

    def save(self, path: PathLike) -> None:
        """Writes the model as JSON, for `cmenet.load`. The file appears only when complete."""
        public = next(c for c in type(self).__mro__ if c.__module__.startswith("cmenet."))
        write_model(path, self._fitted, public.__name__, self._plain_parameters())

    def report(self, path: PathLike, trait: str = "The trait") -> None:
        """Writes one HTML file with the effects, the plots, the options and the certificate."""
        from cmenet._results.report import write_report  # matplotlib is slow to load

        write_report(
            path, self._fitted, trait, self._plain_parameters(), self._fitted.facts["data"]
        )

    def plot_path(self, ax: Any = None) -> Any:
        """The coefficients along a path of the search, for a tuned model. Returns the axes."""
        return plots.plot_path(self._fitted, ax)

    def plot_cv(self, ax: Any = None) -> Any:
        """The validation error (with no folds, the extended BIC) over the two lambdas."""
        return plots.plot_cv(self._fitted, ax)

    def plot_effect(self, effect: str | None = None, ax: Any = None) -> Any:
        """The trait's mean and 95% interval in the four cells of a CME; by default the strongest."""
        return plots.plot_effect(self._fitted, effect, ax)

    def plot_network(self, ax: Any = None) -> Any:
        """Which marker conditions which."""
        return plots.plot_network(self._fitted, ax)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        return bundle | {"text/html": self._repr_html_()} if "text/html" in bundle else bundle

    def _repr_html_(self) -> str:
        return (
            self.summary()._repr_html_() if self.__sklearn_is_fitted__() else super()._repr_html_()
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")
