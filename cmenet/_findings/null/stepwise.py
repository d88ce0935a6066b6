"""Forward selection of terms into the null model, from one Gram matrix."""

import numpy as np

from cmenet._findings.genome.terms import NO_TERMS, is_product, products
from cmenet._findings.null.mixed import MixedModel
from cmenet._runtime.types import Array

COLLINEAR = 1e-6  # a share of a term's variance that is left by rounding


def _sweep(gram: Array, scores: Array, place: int) -> None:
    """Regresses one column out of all, in place."""
    slope = gram[place] / gram[place, place]
    scores -= slope * scores[place]
    gram -= np.outer(slope, gram[place])


def chi2_given(
    gram: Array, scores: Array, squares: Array, least: Array, targets: Array, given: Array
) -> Array:
    """Each target's χ², given its own two columns of `given`.

    `gram` needs rows only for those in `given`; `squares` is its whole diagonal.
    """
    one, two = given.T

    def per(values: Array, square: Array, places: Array) -> Array:
        return np.divide(values, square, out=np.zeros(len(values)), where=square > least[places])

    on_one = per(gram[one, targets], squares[one], one)
    two_on_one = per(gram[one, two], squares[one], one)
    with_two = gram[two, targets] - two_on_one * gram[one, targets]
    on_two = per(with_two, squares[two] - two_on_one * gram[one, two], two)
    score = (
        scores[targets] - on_one * scores[one] - on_two * (scores[two] - two_on_one * scores[one])
    )
    return per(
        score**2, squares[targets] - on_one * gram[one, targets] - on_two * with_two, targets
    )


def with_factors(terms: Array) -> tuple[Array, Array, Array]:
    """The terms and their factors; each term's place there; and the places of its two factors.

    A term that is no product has the constant in their stead.
    """
    factors = products((terms[:, :2] * is_product(terms)[:, None]).ravel())
    distinct, places = np.unique(np.concatenate([terms, factors]), axis=0, return_inverse=True)
    places = places.ravel()
    return distinct, places[: len(terms)], places[len(terms) :].reshape(-1, 2)


def choose_greedily(
    model: MixedModel, offered: Array, threshold: float
) -> tuple[list[tuple[int, float]], Array]:
    """Takes the best term while its χ² passes. Returns the place and the χ² of each that did, and
    the terms that they add to the model.

    A product is judged, and enters, with its two factors.
    """
    terms, targets, given = with_factors(offered)
    gram, scores = model.information(terms), model.columns.inner(terms, model.residual[None])[:, 0]
    least = (
        COLLINEAR * model.dispersion * model.weights.sum() / model.columns.n * np.ones(len(terms))
    )
    least *= model.columns.n**0.5
    taken: list[tuple[int, float]] = []
    entered: list[int] = []
    while len(entered) + 3 <= model.free_terms:
        chi2 = chi2_given(gram, scores, gram.diagonal(), least, targets, given)
        best = int(chi2.round(6).argmax())
        if chi2[best] <= threshold:
            break
        taken.append((best, float(chi2[best])))
        for place in (*given[best], targets[best]):
            if gram[place, place] > least[place]:
                _sweep(gram, scores, place)
                entered.append(place)
    return taken, terms[entered]


def take_greedily(
    model: MixedModel, offered: Array, threshold: float
) -> tuple[MixedModel, list[tuple[int, float]]]:
    """The model with the terms that `choose_greedily` takes, and the place and the χ² of each."""
    taken, terms = choose_greedily(model, offered, threshold) if len(offered) else ([], NO_TERMS)
    return model.with_terms(terms), taken
