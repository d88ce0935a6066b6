"""Markers in tight linkage with others, and the effects that could take an effect's place."""

import numpy as np

from cmenet._effects.bit_block import BitBlock
from cmenet._runtime.types import Array

LEAST_CORRELATION = 0.8  # the usual size of r for a proxy
MOST_PROXIES = 8  # of each marker that are tried: the search moves on from them if one is better
BATCH_CELLS = 2**18  # 2 MB of correlations at a time, which their arithmetic holds five times over


def _close_pairs(bits: BitBlock, markers: Array, others: Array) -> tuple[Array, Array, Array]:
    """One of `markers`, one of `others` and their correlation, wherever that makes a proxy."""
    mains = bits.numbering.mains
    covariance = bits.gram(mains(markers), mains(others)) / bits.n
    mean, its_mean = bits.means_of(markers), bits.means_of(others)
    covariance -= np.outer(mean, its_mean)
    scale = np.outer(np.sqrt(1 - mean**2), np.sqrt(1 - its_mean**2))
    correlation = np.round(covariance / np.maximum(scale, 1e-300), 9)
    close = (np.abs(correlation) >= LEAST_CORRELATION) & (markers[:, None] != others)
    rows, columns = close.nonzero()
    return markers[rows], others[columns], correlation[close]


def proxies(bits: BitBlock, markers: Array) -> list[tuple[Array, Array]]:
    """For each marker, those that follow it closely, and their correlations; closest first.

    The block remembers them, for each call with a new marker costs a pass.
    """
    known, everyone = bits.known_proxies, bits.scope.markers
    new = np.array([j for j in np.unique(markers).tolist() if j not in known], np.int64)
    if len(new):
        # Streamed bits are read once, if a batch is still there when its means are taken.
        size = max(1, min(BATCH_CELLS // len(new), bits.markers.batch_size))
        batches = np.array_split(everyone, 1 + len(everyone) // size)
        parts = [_close_pairs(bits, new, batch) for batch in batches]
        owner, close, correlation = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort((-np.abs(correlation), owner))
        edges = np.searchsorted(owner[order], new[1:])
        for j, own in zip(new.tolist(), np.split(order, edges), strict=True):
            known[j] = close[own], correlation[own]
    return [known[j] for j in markers.tolist()]


def substitutes(bits: BitBlock, effects: Array) -> Array:
    """The other effects of the same markers, and the same effects of their proxies."""
    numbering = bits.numbering
    slopes, triples = effects[numbering.is_slope(effects)], effects[numbering.is_triple(effects)]
    plain = np.append(effects[numbering.is_plain(effects)], numbering.pairs_within(triples))
    found = [_for_plain(bits, plain)]
    found += [_for_slopes(bits, slopes)] if len(slopes) else []
    found += [_for_triples(bits, triples)] if len(triples) else []
    distinct = np.unique(np.concatenate(found))
    return distinct[bits.scope.holds(distinct)]


def _with_proxies(bits: BitBlock, parts: Array, places: range) -> Array:
    """The rows, and copies of each with a proxy in one of these places."""
    rows = [parts]
    for place in places:
        for row, (close, _) in zip(parts, proxies(bits, parts[:, place]), strict=True):
            others = np.setdiff1d(close[:MOST_PROXIES], row)
            rows.append(np.where(np.arange(len(row)) == place, others[:, None], row))
    return np.concatenate(rows)


def _for_slopes(bits: BitBlock, slopes: Array) -> Array:
    """Each slope under the proxies of its marker."""
    parent, condition, _ = _with_proxies(bits, bits.numbering.parts(slopes), range(1, 2)).T
    return bits.numbering.encode(parent, condition, np.array(1))


def _for_triples(bits: BitBlock, triples: Array) -> Array:
    """All twelve forms of each triple, and of its copies with one proxy."""
    triples = _with_proxies(bits, bits.numbering.parts(triples), range(3))
    return bits.numbering.forms(triples).ravel()


def _for_plain(bits: BitBlock, effects: Array) -> Array:
    """Both main effects and all four CMEs of each pair, and each effect with one marker's proxy."""
    parent, condition, level = bits.numbering.decode(effects)
    close = proxies(bits, np.concatenate([parent, condition]))
    forms = []
    for index, (j, k, sign) in enumerate(
        zip(parent.tolist(), condition.tolist(), level.tolist(), strict=True)
    ):
        forms += [(j, j, 0), (k, k, 0), (j, k, 1), (j, k, -1), (k, j, 1), (k, j, -1)]
        forms += [
            (proxy, k if sign else proxy, sign) for proxy in close[index][0][:MOST_PROXIES].tolist()
        ]
        if sign:
            others, correlation = (
                part[:MOST_PROXIES].tolist() for part in close[len(parent) + index]
            )
            forms += [
                (j, other, sign if r > 0 else -sign)
                for other, r in zip(others, correlation, strict=True)
            ]
    return bits.numbering.encode(*np.array(forms, np.int64).reshape(-1, 3).T)
