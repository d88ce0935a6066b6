"""What the test of any product allows for, whether its factors are markers or a covariate."""

import numpy as np

from cmenet._findings.genome.columns import Block
from cmenet._findings.genome.sites import NO_SITE
from cmenet._findings.genome.terms import (
    NO_TERMS,
    Factor,
    count_terms,
    decode,
    factors_of,
    is_among,
    is_covariate,
    products,
    with_lower_orders,
)
from cmenet._findings.null.additive import Null
from cmenet._findings.null.model import NullModel
from cmenet._findings.statistics import Statistic, score_test
from cmenet._model.response import BLOCK_ROWS, solve_gram
from cmenet._runtime.types import Array


def by_counts(model: NullModel, factors: Array) -> Array:
    """With each marker's sign replaced by its allele count. An exposure has none, and stays."""
    sites = model.columns.sites_of(factors)
    return np.where(sites == NO_SITE, factors, Factor.COUNT.of(sites))


def model_terms(model: NullModel, term: Array) -> Array:
    """What an accepted product of cuts adds to the null model: itself and its lower orders, and the
    same of the allele counts, which takes up what its proxies would still show. A pair also adds
    each cut times the other's count, and so leaves nothing to any coding."""
    factors = factors_of(term)
    counts, singles = by_counts(model, factors), len(factors)
    both = np.stack([with_lower_orders(each) for each in (factors, counts)])
    crossed = [products(factors, counts[::-1])] if singles == 2 else []
    return np.concatenate([*both[:, :singles], *both[:, singles:], *crossed])


def _unlike(null: Null, factors: Array, columns: Array) -> Array:
    """Those covariates that are not, in all but name, the product's own exposure or covariate."""
    for factor in factors.tolist():
        if (r := null.trait.resemblance.get(factor)) is not None:
            columns = columns[r[columns] < null.model.settings.close_proxy]
    return columns


def nuisance_terms(null: Null, term: Array) -> tuple[Array, Array]:
    """The product's lower orders, so that dominance is free. Apart from them, the lower orders times
    each covariate, for which a marker could stand in (Keller 2014)."""
    model, factors = null.model, factors_of(term)
    columns, sites = model.columns, model.columns.sites_of(factors)
    lower, counted = with_lower_orders(factors)[:-1], sites[decode(factors)[1] == Factor.ADDITIVE]
    modifiers = Factor.COVARIATE.of(_unlike(null, factors, null.trait.modifiers))
    terms = [
        lower,
        with_lower_orders(by_counts(model, factors))[:-1],
        count_terms(counted, counted),
    ]
    if columns.gaps_of(factors).any():  # the covariates are fitted again, where there are calls
        terms.append(products(np.append(Factor.ONE, Factor.COVARIATE.of(null.trait.modifiers))))
    always = np.unique(np.concatenate(terms), axis=0)
    with_covariates = np.unique(products(lower[:, :1], lower[:, 1:2], modifiers), axis=0)
    return always, with_covariates[~is_among(with_covariates, always)]


def _fitted_products(null: Null, factors: Array, rows: Array) -> Block | None:
    """The product, with some or all of its factors replaced by their fit from the covariates.

    That is all of the covariates' products that the tested column has a part in, however many
    levels they have; and it allows for a trait that bends with them.
    """
    model, places = null.model, np.append(0, _unlike(null, factors, null.trait.summarised))
    if len(places) == 1:
        return None
    fixed, values = model.response.fixed, model.columns.block(products(factors))
    sums = np.zeros((len(places), len(places) + len(factors)))
    for part in model.columns.batches(len(rows), BLOCK_ROWS):
        covariates = fixed[places, part]
        weighted = covariates * (model.weights[part] * rows[part])
        sums += weighted @ np.vstack([covariates, values(part)]).T
    coef = solve_gram(sums[:, : len(places)], sums[:, len(places) :])[1:].T

    def block(part: slice) -> Array:
        both = np.array([values(part), coef @ fixed[places[1:], part]])
        choices, each = list(np.ndindex(*[2] * len(factors)))[1:], np.arange(len(factors))
        return np.array([both[choice, each].prod(axis=0) for choice in choices])

    return block


class TestColumns:
    """A product with its nuisance columns and any `given` terms, on the samples that have a call
    for each of its markers. A filled-in call is no evidence."""

    def __init__(self, null: Null, term: Array, given: Array = NO_TERMS) -> None:
        self._model, columns, self._factors = null.model, null.model.columns, factors_of(term)
        self.rows, given = columns.called(self._factors), given[~is_among(given, term[None])]
        always, with_covariates = nuisance_terms(null, term)
        self._terms = columns.block(np.vstack([always, given, term]))
        fitted = _fitted_products(null, self._factors, self.rows)
        self._products = [fitted, columns.block(with_covariates) if len(with_covariates) else None]
        n_products = len(with_covariates) + (2 ** len(self._factors) - 1) * (fitted is not None)
        self._optional = np.repeat([True, False], [n_products, len(always) + len(given) + 1])
        self.needs_products = True  # those with covariates, as the last test found

    def test(self, before: Block | None = None) -> Statistic:
        """Of the product, given more columns `before` it."""
        block = self._block([before, *self._products, self._terms])
        statistic, self.needs_products = score_test(
            self._model, block, self._factors, self._optional
        )
        return statistic

    def as_tested(self) -> Block:
        """The columns that the last test kept."""
        return self._block([*self._products * self.needs_products, self._terms])

    def _block(self, blocks: list[Block | None]) -> Block:
        n = int(self.rows.sum())

        def columns(part: slice) -> Array:
            values = np.vstack([block(part) for block in blocks if block], dtype=float)
            return values if n == self._model.columns.n else values * self.rows[part]

        return columns


def interaction_test(null: Null, term: Array, given: Array = NO_TERMS) -> Statistic:
    return TestColumns(null, term, given).test()


def markers_of(term: Array) -> Array:
    """Rising."""
    factors = factors_of(term)
    return decode(factors[~is_covariate(factors)])[0]
