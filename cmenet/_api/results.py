"""What a fitted estimator can tell, show and save."""

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from cmenet._api.inference import infer_effects
from cmenet._api.plots import FindingPlots
from cmenet._model.families import Family
from cmenet._penalised.model import Model
from cmenet._penalised.model_file import write_model
from cmenet._planning.options import Options, plain_options
from cmenet._report import model_plots as plots
from cmenet._report.selected import summarise
from cmenet._report.summary import Summary
from cmenet._runtime.types import Array, ArrayLike, Axes, PathLike, Plain
from cmenet._study.arguments import study_to_predict


class Results(FindingPlots, BaseEstimator, Options):
    _model: Model

    def _family(self) -> Family:
        raise NotImplementedError

    @property
    def _fitted(self) -> Model:
        check_is_fitted(self, "_model")
        return self._model

    def _plain_parameters(self) -> dict[str, Plain]:
        return plain_options(self, self._fitted.family)

    def _linear_predictor(self, X: ArrayLike, covariates: ArrayLike, offset: ArrayLike) -> Array:
        model = self._fitted
        return model.linear_predictor(study_to_predict(X, covariates=covariates, offset=offset))

    def infer(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike = None,
        *,
        offset: ArrayLike = None,
        sample_weight: ArrayLike = None,
    ) -> pd.DataFrame:
        """Refits the selected effects on rows that the fit has not seen, and tests them.

        Parameters
        ----------
        X : Panel, or anything that `Panel.from_array` takes
            The new rows. Give the whole panel, for `p_conditional` is tested against an additive
            mixed model of all the markers in it.
        y, covariates, offset, sample_weight
            As for `fit`, for the new rows.

        Returns
        -------
        DataFrame
            `effects_`, with `coef` from this refit (the model's own is `fit_coef`), `std_error`,
            `p_value` and `p_conditional`. The last tests whether the parent's effect differs
            between the condition's levels. They are NaN for an effect that these rows cannot tell
            from the others, and are not adjusted for the number of effects.
        """
        return self._infer(
            X, y=y, covariates=covariates, offset=offset, sample_weight=sample_weight
        )

    def _infer(self, X: ArrayLike, **given: ArrayLike) -> pd.DataFrame:
        model = self._fitted
        return infer_effects(model, study_to_predict(X, **given), self.n_jobs, self.memory_limit)

    def summary(self) -> Summary:
        """The findings and the selected effects, in words.

        Returns
        -------
        Summary
            It prints as text, and shows as a table in a notebook.
        """
        return summarise(self._fitted)

    def save(self, path: PathLike) -> None:
        """Writes the model as JSON, for `cmenet.load`.

        Parameters
        ----------
        path : str or path
            The file. It appears only when complete.
        """
        public = next(c for c in type(self).__mro__ if c.__module__.startswith("cmenet."))
        write_model(path, self._fitted, public.__name__, self._plain_parameters())

    def report(self, path: PathLike, trait: str = "The trait") -> None:
        """Writes a page that says what is established, where, how surely, and from what.

        Parameters
        ----------
        path : str or path
            The HTML file. It holds its plots, and needs no network.
        trait : str, default="The trait"
            The page's title.
        """
        from cmenet._report.model_page import model_section  # matplotlib is slow to load
        from cmenet._report.page import write_report

        model, options = self._fitted, self._plain_parameters()
        write_report(path, model, trait, options, model.facts.data, model_section(model))

    def plot_network(self, ax: Axes | None = None) -> Axes:
        """Plots which marker conditions which, among the selected CMEs.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_network(self._fitted, ax)

    def plot_path(self, ax: Axes | None = None) -> Axes:
        """Plots the coefficients along a path of the search, for a tuned model.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_path(self._fitted, ax)

    def plot_cv(self, ax: Axes | None = None) -> Axes:
        """Plots the validation error (with no folds, the extended BIC) over the two lambdas.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plots.plot_cv(self._fitted, ax)

    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        return bundle | {"text/html": self._repr_html_()} if "text/html" in bundle else bundle

    def _repr_html_(self) -> str:
        return (
            self.summary()._repr_html_() if self.__sklearn_is_fitted__() else super()._repr_html_()
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")
