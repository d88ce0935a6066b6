"""What the test of any product allows for, whether its factors are markers or a covariate."""

import numpy as np

from cmenet._effects.numbering import NO_SITE
from cmenet._findings.genome.columns import ColumnReader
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
from cmenet._findings.null.mixed import MixedModel
from cmenet._findings.null.null_model import NullModel
from cmenet._findings.statistics import Statistic, score_test
from cmenet._model.response import block_rows, solve_gram
from cmenet._runtime.types import Array


def by_counts(model: MixedModel, factors: Array) -> Array:
    """With each marker's sign replaced by its allele count. An exposure has none, and stays."""
    sites = model.columns.sites_of(factors)
    return np.where(sites == NO_SITE, factors, Factor.COUNT.of(sites))


def model_terms(model: MixedModel, term: Array) -> Array:
    """What an accepted product of cuts adds to the null model: itself and its lower orders, and the
    same of the allele counts, which takes up what its proxies would still show. A pair also adds
    each cut times the other's count, and so leaves nothing to any coding."""
    factors = factors_of(term)
    counts, singles = by_counts(model, factors), len(factors)
    both = np.stack([with_lower_orders(each) for each in (factors, counts)])
    crossed = [products(factors, counts[::-1])] if singles == 2 else []
    return np.concatenate([*both[:, :singles], *both[:, singles:], *crossed])


def _unlike(null: NullModel, factors: Array, columns: Array) -> Array:
    """Those covariates that are not, in all but name, the product's own exposure or covariate."""
    for factor in factors.tolist():
        if (r := null.trait.resemblance.get(factor)) is not None:
            columns = columns[r[columns] < null.model.settings.close_proxy]
    return columns


def _lower_orders(null: NullModel, factors: Array) -> Array:
    """Of the cuts and of the allele counts; and the dominance of a marker that is tested by its count."""
    counted = null.model.columns.sites_of(factors)[decode(factors)[1] == Factor.ADDITIVE]
    lower = (with_lower_orders(each)[:-1] for each in (factors, by_counts(null.model, factors)))
    return np.concatenate([*lower, count_terms(counted, counted)])


def _covariates_where_called(null: NullModel, factors: Array) -> Array:
    """If calls are missing, the covariates are fitted again in the samples that are left."""
    terms = products(np.append(Factor.ONE, Factor.COVARIATE.of(null.trait.modifiers)))
    return terms if null.model.columns.gaps_of(factors).any() else NO_TERMS


# Each gives terms that the test of a product of these factors must hold. See docs/architecture.md.
SAFEGUARDS = [_lower_orders, _covariates_where_called]


def nuisance_terms(null: NullModel, term: Array) -> tuple[Array, Array]:
    """Those of the safeguards. Apart from them, the lower orders times each covariate, for which a
    marker could stand in (Keller 2014)."""
    factors = factors_of(term)
    lower = with_lower_orders(factors)[:-1]
    modifiers = Factor.COVARIATE.of(_unlike(null, factors, null.trait.modifiers))
    always = np.unique(np.concatenate([each(null, factors) for each in SAFEGUARDS]), axis=0)
    with_covariates = np.unique(products(lower[:, :1], lower[:, 1:2], modifiers), axis=0)
    return always, with_covariates[~is_among(with_covariates, always)]


def _fitted_products(null: NullModel, factors: Array, rows: Array) -> ColumnReader | None:
    """The product, with some or all of its factors replaced by their fit from the covariates.

    That is all of the covariates' products that the tested column has a part in, however many
    levels they have; and it allows for a trait that bends with them.
    """
    model, places = null.model, np.append(0, _unlike(null, factors, null.trait.summarised))
    if len(places) == 1:
        return None
    fixed, values = model.response.fixed, model.columns.block(products(factors))
    crossed, coef = np.zeros((len(fixed), len(factors))), np.zeros((len(factors), len(fixed)))
    for part in model.columns.batches(len(rows), block_rows(len(factors))):
        crossed += fixed[:, part] @ (values(part) * (model.weights[part] * rows[part])).T
    gram = model.covariate_gram(rows)[np.ix_(places, places)]
    coef[:, places[1:]] = solve_gram(gram, crossed[places])[1:].T

    def block(part: slice) -> Array:
        both = np.array([values(part), coef @ fixed[:, part]])
        choices, each = list(np.ndindex(*[2] * len(factors)))[1:], np.arange(len(factors))
        return np.array([both[choice, each].prod(axis=0) for choice in choices])

    return block


class TestColumns:
    """A product with its nuisance columns and any `given` terms, on the samples that have a call
    for each of its markers. A filled-in call is no evidence."""

    def __init__(self, null: NullModel, term: Array, given: Array = NO_TERMS) -> None:
        self._model, columns, self._factors = null.model, null.model.columns, factors_of(term)
        self.rows, given = columns.called(self._factors), given[~is_among(given, term[None])]
        always, with_covariates = nuisance_terms(null, term)
        self._terms = columns.block(np.vstack([always, given, term]))
        fitted = _fitted_products(null, self._factors, self.rows)
        self._products = [fitted, columns.block(with_covariates) if len(with_covariates) else None]
        n_products = len(with_covariates) + (2 ** len(self._factors) - 1) * (fitted is not None)
        self._optional = np.repeat([True, False], [n_products, len(always) + len(given) + 1])
        self.needs_products = True  # those with covariates, as the last test found

    def test(self, before: ColumnReader | None = None) -> Statistic:
        """Of the product, given more columns `before` it."""
        block = self._block([before, *self._products, self._terms])
        statistic, self.needs_products = score_test(
            self._model, block, self._factors, self._optional
        )
        return statistic

    def as_tested(self) -> ColumnReader:
        """The columns that the last test kept."""
        return self._block([*self._products * self.needs_products, self._terms])

    def _block(self, blocks: list[ColumnReader | None]) -> ColumnReader:
        """The blocks stacked, with 0 for a sample that lacks a call."""
        n = int(self.rows.sum())

        def columns(part: slice) -> Array:
            values = np.vstack([block(part) for block in blocks if block], dtype=float)
            return values if n == self._model.columns.n else values * self.rows[part]

        return columns


def interaction_test(null: NullModel, term: Array, given: Array = NO_TERMS) -> Statistic:
    """The score test of one product, beside its nuisance columns and any `given` terms."""
    return TestColumns(null, term, given).test()


def markers_of(term: Array) -> Array:
    """Rising."""
    factors = factors_of(term)
    return decode(factors[~is_covariate(factors)])[0]
