"""What all estimators share: `fit`, the fitted attributes, and scikit-learn's protocols."""

import copy
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags

from cmenet._api.docstrings import documented
from cmenet._api.results import Results
from cmenet._panel.coded import CodedCalls
from cmenet._penalised.model import Model, sparse_rows
from cmenet._runtime.cautions import collecting_cautions
from cmenet._runtime.progress import showing_log
from cmenet._runtime.types import ArrayLike
from cmenet._study.arguments import study_to_fit
from cmenet._study.study import Study


class Estimator(Results):
    def _fit_study(self, study: Study[CodedCalls]) -> Model:
        raise NotImplementedError

    @documented
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike = None,
        *,
        groups: ArrayLike = None,
        offset: ArrayLike = None,
        sample_weight: ArrayLike = None,
    ) -> Self:
        """Fits the model.

        $joining

        Parameters
        ----------
        $X
        y : array-like of shape (n_samples,)
            The trait: numbers, or for a classifier any two labels.
        $covariates
        $groups
        $offset
        $sample_weight

        Returns
        -------
        self : object
            The fitted estimator.
        """
        return self._fit(
            X, y, covariates, groups=groups, offset=offset, sample_weight=sample_weight
        )

    def _fit(self, X: ArrayLike, y: ArrayLike, covariates: ArrayLike, **others: ArrayLike) -> Self:
        with showing_log(self.verbose), collecting_cautions():
            study = study_to_fit(X, y, covariates, binarize=self.binarize, **others)
            return self._adopt(self._fit_study(study))

    def _adopt(self, model: Model) -> Self:
        """Sets the fitted attributes."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self._model, tables = model, model.tables
        self.effects_ = model.effects.copy()
        plain = model.numbering.is_plain(model.indices)
        self.coef_ = sparse_rows([model.indices[plain]], [model.coef[plain]], len(model.names))
        self.intercept_, self.objective_ = model.intercept, model.objective
        self.kkt_violation_ = model.kkt_violation
        self.lambda_sibling_, self.lambda_cousin_, self.gamma_, self.tau_, self.main_penalty_ = (
            model.penalty
        )
        self.covariates_, self.min_count_ = model.covariates.copy(), model.facts.min_count
        self.n_iter_ = model.facts.n_iter
        self.n_features_in_ = model.rules.n_markers
        if model.rules.named:
            self.feature_names_in_ = np.array(model.names[: self.n_features_in_], object)
        if (findings := model.findings) is not None:
            self.findings_, self.linked_pairs_ = findings.established.copy(), findings.linked.copy()
            self.loci_ = findings.loci.copy()
            optional = findings.products, findings.hubs, findings.candidates
            for name, table in zip(
                ["covariate_products_", "hubs_", "candidates_"], optional, strict=True
            ):
                if table is not None:
                    setattr(self, name, table.copy())
        if tables.search is not None:
            self.cv_results_ = {name: column.to_numpy() for name, column in tables.search.items()}
        if tables.stability is not None and tables.pair_stability is not None:
            self.stability_ = tables.stability.copy()
            self.pair_stability_ = tables.pair_stability.copy()
        return self

    def __getstate__(self) -> dict[str, object]:
        """A connection to a cluster cannot be pickled."""
        return super().__getstate__() | {"client": None}

    def __sklearn_clone__(self) -> Self:
        twin = copy.copy(self)  # which leaves the client out, so that it is shared and not copied
        return BaseEstimator.__sklearn_clone__(twin).set_params(client=self.client)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags
