"""Unpenalised refits of a model's effects, with Wald tests. No column is ever made dense."""

import numpy as np
import pandas as pd

from cmenet._core import Columns
from cmenet._design.effects import Numbering
from cmenet._model.covariates import standardise
from cmenet._model.families import Family
from cmenet._model.newton import Step, minimise
from cmenet._model.response import inverse_root
from cmenet._model.trait import code_trait
from cmenet._panel.arrays import Matrix
from cmenet._panel.bits import all_rows
from cmenet._panel.calls import Calls
from cmenet._results.model import Model, Sample
from cmenet._runtime.types import Array
from cmenet._study.study import Study

TEST_COLUMNS = ("coef", "std_error", "p_value", "p_conditional")


class Refits:
    """Regressions of y on the fixed columns and on some effects, numbered among `sample.bits`."""

    def __init__(self, sample: Sample, y: Array, family: Family) -> None:
        self._sample, self._y, self._family, self._n = sample, y, family, len(y)
        self._columns = Columns(sample.bits, all_rows(len(y)), len(y))

    def _information(self, effects: Array, weights: Array | None) -> Array:
        fixed, q = self._sample.fixed, len(self._sample.fixed)
        information = np.zeros((q + len(effects),) * 2)
        for index, column in enumerate(fixed):
            information[:, index] = self._products(
                effects, column if weights is None else column * weights
            )
        information[q:, q:] = self._columns.gram(effects, effects, weights, lower=True)
        return np.tril(information) + np.tril(information, -1).T

    def _products(self, effects: Array, vector: Array) -> Array:
        return np.concatenate(
            [self._sample.fixed @ vector, self._columns.inner(effects, vector[None])[:, 0]]
        )

    def _predictor(self, effects: Array, coef: Array) -> Array:
        q = len(self._sample.fixed)
        eta = coef[:q] @ self._sample.fixed + self._sample.offset
        self._columns.add(effects, coef[q:], eta)
        return eta

    def fit(self, effects: Array) -> Array:
        """Rows of estimates, standard errors and p-values; NaN for an effect that others alias."""
        family, y, q = self._family, self._y, len(self._sample.fixed)
        plain = self._information(effects, None)
        plain_root = root = inverse_root(plain)
        eta = np.zeros(0)

        def loss(coef: Array) -> float:
            nonlocal eta
            eta = self._predictor(effects, coef)
            return float(family.loss(y, eta).sum())

        def step(coef: Array) -> Step:
            nonlocal root
            mean = family.mean(eta)
            if not family.quadratic:
                # In the basis of the plain Gram matrix, small weights cannot pass for aliasing.
                weighted = self._information(effects, family.variance(mean))
                root = plain_root @ inverse_root(plain_root.T @ weighted @ plain_root)
            score = self._products(effects, y - mean) @ root
            return Step(root @ score, family.quadratic or score @ score < 1e-16)

        coef = np.zeros(q + len(effects))
        coef[0] = family.start(y) - np.mean(self._sample.offset)
        for _ in range(1 + family.quadratic):  # a second solve wins back the digits of the first
            coef = minimise(loss, step, coef)
        freedom = self._n - plain_root.shape[1]
        residual = y - family.mean(self._predictor(effects, coef))
        error = np.sqrt(family.dispersion(residual, freedom) * (root**2).sum(axis=1))
        p_value = family.p_value(coef / np.maximum(error, 1e-150), freedom)
        estimable = np.einsum("ij,ij->i", plain @ plain_root, plain_root) > 1 - 1e-6
        return np.where(estimable, [coef, error, p_value], np.nan)[:, q:]

    def conditional(self, effects: Array) -> Array:
        """For each CME, the p-value of the parent's effect differing between the condition's levels.

        Given both main effects, any one CME of a pair is their interaction, so the others go.
        """
        numbering = Numbering(len(self._sample.bits))
        pairs, p_values = numbering.pairs(effects), np.full(len(effects), np.nan)
        for pair in np.unique(pairs[numbering.is_cme(effects)]):
            same = pairs == pair
            mains = numbering.mains(numbering.markers(effects[same]))
            tested = np.append(np.union1d(effects[~same], mains), effects[same][0])
            p_values[same] = self.fit(tested)[2, -1]
        return p_values


def infer_effects(model: Model, study: Study[Calls | Matrix]) -> pd.DataFrame:
    """The model's effects, refitted and tested on a study that the fit has not seen."""
    sample, effects = model.read(study), model.local_effects()
    y = code_trait(study.y, model.family, model.facts.classes).values
    standardise(sample.fixed[1:])
    tests = np.zeros((len(TEST_COLUMNS), 0))
    if len(effects):
        refits = Refits(sample, y, model.family)
        tests = np.vstack([refits.fit(effects), refits.conditional(effects)])
    return model.effects.assign(fit_coef=model.coef, **dict(zip(TEST_COLUMNS, tests, strict=True)))
