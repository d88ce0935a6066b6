"""Numbers that are likelier to stand for a missing value than to be one."""

import numpy as np

from cmenet._runtime.types import Array

# As surveys write "refused" and "do not know", and other programs a missing value.
_RUNS = [int(digit * count) for digit in "789" for count in range(2, 10)] + [97, 98, 997, 998, 9998]
MOST_NEGATIVE = 4  # UK Biobank's fields have up to so many such codes
SELDOM = 1 / 3  # a larger share of the rows is the low end of a scale


def likely_codes(values: Array) -> list[float]:
    """A few negative whole numbers in a column that is otherwise not negative; and a run of sevens,
    eights or nines that lies further from the other values than they spread."""
    values = values[~np.isnan(values)]
    negative = np.unique(values[values < 0])
    is_few = len(negative) <= MOST_NEGATIVE and (values < 0).sum() < SELDOM * len(values)
    is_coded = is_few and not (negative % 1).any() and np.ptp(values[values >= 0]) > 0
    codes = negative[::-1].tolist() if is_coded else []
    in_runs = np.isin(np.abs(values), _RUNS) & ~np.isin(values, codes)
    others = values[~in_runs & ~np.isin(values, codes)]
    for code in np.unique(values[in_runs]).tolist() if len(others) else []:
        if max(others.min() - code, code - others.max()) > np.ptp(others) > 0:
            codes.append(code)
    return codes
