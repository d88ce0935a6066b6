"""Unpenalised refits of a model's effects, with Wald tests. No column is ever made dense."""

import math

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtr

from cmenet._core import Columns
from cmenet._design.effects import decode
from cmenet._model.families import Family
from cmenet._model.response import inverse_root
from cmenet._panel.bits import all_rows
from cmenet._results.model import Sample
from cmenet._runtime.types import Array

NEWTON_STEPS = 50


class Refits:
    """Regressions of y on the fixed columns and on some effects, numbered among `sample.bits`."""

    def __init__(self, sample: Sample, y: Array, family: Family) -> None:
        self._sample, self._y, self._family, self._n = sample, y, family, len(y)
        self._columns = Columns(sample.bits, all_rows(len(y)), len(y))
        self._gaussian = family.name == "gaussian"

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
        coef = np.zeros(q + len(effects))
        coef[0] = family.link(
            y.mean() if self._gaussian else (y.sum() + 0.5) / (self._n + 1)
        ) - np.mean(self._sample.offset)
        eta, plain = self._predictor(effects, coef), self._information(effects, None)
        plain_root = root = inverse_root(plain)
        for _ in range(2 if self._gaussian else NEWTON_STEPS):
            mean = family.mean(eta)
            if not self._gaussian:
                # In the basis of the plain Gram matrix, small weights cannot pass for aliasing.
                weighted = (
                    plain_root.T @ self._information(effects, family.variance(mean)) @ plain_root
                )
                root = plain_root @ inverse_root(weighted)
            score = self._products(effects, y - mean) @ root
            if not self._gaussian and score @ score < 1e-16:
                break
            step, before = root @ score, family.loss(y, eta).sum()
            for _ in range(NEWTON_STEPS):
                eta = self._predictor(effects, coef + step)
                if family.loss(y, eta).sum() <= before + 1e-10 * abs(before):
                    break
                step /= 2
            coef += step
        freedom = self._n - plain_root.shape[1]
        dispersion = (
            1.0 if not self._gaussian else ((y - eta) ** 2).sum() / freedom if freedom else math.nan
        )
        error = np.sqrt(dispersion * (root**2).sum(axis=1))
        size = -np.abs(coef) / np.maximum(error, 1e-150)
        p_value = 2 * (stdtr(max(freedom, 1), size) if self._gaussian else ndtr(size))
        estimable = np.einsum("ij,ij->i", plain @ plain_root, plain_root) > 1 - 1e-6
        return np.where(estimable, [coef, error, p_value], np.nan)[:, q:]

    def conditional(self, effects: Array) -> Array:
        """For each CME, the p-value of the parent's effect differing between the condition's levels.

        Given both main effects, any one CME of a pair is their interaction, so the others go.
        """
        parent, condition, level = decode(effects, len(self._sample.bits))
        pairs = np.column_stack([np.minimum(parent, condition), np.maximum(parent, condition)])
        p_values = np.full(len(effects), np.nan)
        for pair in np.unique(pairs[level != 0], axis=0):
            same = (pairs == pair).all(axis=1)
            p_values[same] = self.fit(
                np.append(np.union1d(effects[~same], pair), effects[same][0])
            )[2, -1]
        return p_values


def infer_effects(sample: Sample, y: Array, family: Family, effects: Array) -> pd.DataFrame:
    columns = ["coef", "std_error", "p_value", "p_conditional"]
    if len(effects) == 0:
        return pd.DataFrame(columns=columns, dtype=float)
    refits = Refits(sample, y, family)
    return pd.DataFrame(
        np.vstack([refits.fit(effects), refits.conditional(effects)]).T, columns=columns
    )
