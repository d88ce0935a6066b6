"""Any column of -1, 0 and +1 as two rows of bits: its sign, and where it is not 0."""

from collections.abc import Callable

import numpy as np

from cmenet._core import Columns
from cmenet._effects.numbering import Numbering
from cmenet._runtime.types import Array

ALL_BITS = ~np.uint64(0)


def as_columns(bits: Array, mask: Array, n_rows: int) -> tuple[Columns, Array]:
    """The kernels' view of the columns, and their numbers in it."""
    columns = Columns(bits.reshape(2 * len(bits), -1), mask, n_rows)
    return columns, columns.signed_pairs()


def signed_bits(read: Callable[[Array], Array], numbering: Numbering, effects: Array) -> Array:
    """`read` gives the bits of markers. A slope is +1 wherever its condition holds."""
    markers = numbering.markers(effects)
    bits, parts = read(markers), numbering.parts(effects)
    parent, condition, second = np.minimum(markers.searchsorted(parts), len(markers) - 1).T
    level, its_level = numbering.decode(effects)[2], numbering.second(effects)[1]
    signed = np.empty((len(effects), 2, bits.shape[1]), np.uint64)
    signed[:, 0] = bits[parent]
    signed[:, 1] = bits[condition] ^ -(level[:, None] < 0).astype(np.uint64)
    signed[:, 1] &= bits[second] ^ -(its_level[:, None] < 0).astype(np.uint64)
    signed[numbering.is_slope(effects), 0] = signed[level == 0, 1] = ALL_BITS
    return signed


def multiply(bits: Array, others: Array) -> None:
    """In place, for columns in the form that `signed_bits` gives."""
    bits[:, 0] ^= ~others[:, 0]
    bits[:, 1] &= others[:, 1]
