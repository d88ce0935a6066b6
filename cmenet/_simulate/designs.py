"""The designs of the paper's simulation study."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from cmenet._effects.numbering import Numbering
from cmenet._runtime import defaults
from cmenet._runtime.errors import InputError, check_choice, check_count, check_number
from cmenet._runtime.limits import check_shape
from cmenet._runtime.types import Array, ArrayLike

STRUCTURES = ("siblings", "cousins", "main")
BLOCK_CELLS = 2**22  # 32 MB of latent values at a time. A seed's draws depend on it


@dataclass(frozen=True)
class Simulation:
    """Markers and a trait with a known truth. It unpacks as `X, y, effects`.

    Attributes
    ----------
    X : ndarray of shape (n, p), or Panel
        The markers: an int8 matrix of -1 and +1 from `simulate`, and a Panel from
        `simulate_cohort`.
    y : ndarray of shape (n,)
        The trait.
    effects : DataFrame
        The true effects: effect, parent, condition, level, index and coef, as in an estimator's
        `effects_`. For a cohort these are the CMEs alone.
    signal : ndarray of shape (n,)
        y without its noise.

    See Also
    --------
    simulate : The paper's designs.
    simulate_cohort : A diploid cohort.

    Examples
    --------
    >>> from cmenet import simulate
    >>> simulation = simulate(100, 10, noise=0, random_state=0)
    >>> X, y, effects = simulation
    >>> X.shape, len(effects)
    ((100, 10), 8)
    >>> bool((y == simulation.signal).all())
    True
    """

    X: ArrayLike
    y: Array
    effects: pd.DataFrame
    signal: Array  # y without its noise

    def __iter__(self) -> Iterator[ArrayLike]:
        return iter((self.X, self.y, self.effects))


def _draw_effects(
    rng: np.random.Generator, p: int, structure: str, n_groups: int, group_size: int
) -> list[tuple[int, int, int]]:
    """Parent, condition and level of each true effect."""
    if n_groups > p or (structure != "main" and n_groups and group_size >= p):
        raise InputError(f"{p} markers are too few for {n_groups} groups of {group_size} effects")
    effects = []
    for head in rng.choice(p, n_groups, replace=False).tolist():
        if structure == "main":
            effects.append((head, head, 0))
            continue
        # Distinct partners, for A|B+ and A|B- together would be the main effect A.
        for drawn in rng.choice(p - 1, group_size, replace=False).tolist():
            partner, level = drawn + (drawn >= head), int(rng.choice([1, -1]))
            effects.append(
                (head, partner, level) if structure == "siblings" else (partner, head, level)
            )
    return effects


def simulate(
    n: int = 300,
    p: int = 50,
    *,
    structure: str = defaults.STRUCTURE,
    n_groups: int = defaults.N_GROUPS,
    group_size: int = defaults.GROUP_SIZE,
    rho: float = defaults.RHO,
    coef: float = defaults.COEF,
    noise: float = 1.0,
    frequency: ArrayLike = 0.5,
    random_state: int | np.random.Generator | None = None,
) -> Simulation:
    """Draws markers from the paper's latent model, and a trait from one of its designs.

    Each marker is + where a normal variable is below a threshold. The trait is the sum of some
    effects, chosen at random, plus normal noise.

    Parameters
    ----------
    n : int, default=300
        The number of samples.
    p : int, default=50
        The number of markers. They are named x0, x1, ...
    structure : {"siblings", "cousins", "main"}, default="siblings"
        Groups of CMEs that share a parent, groups that share a condition, or main effects.
    n_groups : int, default=4
        The number of groups, or with "main" of main effects.
    group_size : int, default=2
        The CMEs in each group. The paper's G4A2 is 4 groups of 2.
    rho : float, default=0.0
        The correlation of any two of the normal variables, from 0 to 1.
    coef : float, default=1.0
        Each true coefficient, on the -1/0/+1 scale.
    noise : float, default=1.0
        The standard deviation of the noise.
    frequency : float or array-like of shape (p,), default=0.5
        The chance that a marker is +.
    random_state : int or numpy.random.Generator, default=None
        Seeds the draws.

    Returns
    -------
    Simulation
        It unpacks as `X, y, effects`. X is an int8 matrix of -1 and +1.

    See Also
    --------
    simulate_cohort : Genotypes with linkage, and a polygenic trait.

    References
    ----------
    Simon Mak and C. F. Jeff Wu (2018). cmenet: a new method for bi-level variable selection of
    conditional main effects. Journal of the American Statistical Association.

    Examples
    --------
    >>> from cmenet import simulate
    >>> X, y, effects = simulate(300, 10, n_groups=1, random_state=0)
    >>> X.shape, y.shape
    ((300, 10), (300,))
    >>> effects["effect"].tolist()
    ['x8|x4+', 'x8|x5+']
    """
    check_shape("the simulation", check_count("n", n, 1), check_count("p", p, 1))
    check_choice("structure", structure, STRUCTURES)
    if not 0 <= check_number("rho", rho) <= 1 or check_number("noise", noise) < 0:
        raise InputError(f"rho must be from 0 to 1 and noise not negative; got {rho} and {noise}")
    frequency = np.asarray(frequency, float)
    if frequency.shape not in [(), (p,)] or not ((frequency > 0) & (frequency < 1)).all():
        raise InputError(f"frequency must be one number or {p}, each between 0 and 1")
    rng = np.random.default_rng(random_state)
    drawn = _draw_effects(
        rng,
        p,
        structure,
        check_count("n_groups", n_groups, 0),
        check_count("group_size", group_size, 1),
    )
    X, step = np.empty((n, p), np.int8), max(1, BLOCK_CELLS // p)
    for start in range(0, n, step):
        rows = min(step, n - start)
        latent = np.sqrt(1 - rho) * rng.standard_normal((rows, p))
        latent += np.sqrt(rho) * rng.standard_normal((rows, 1))
        X[start : start + rows] = np.where(latent < ndtri(frequency), 1, -1)
    signal = np.zeros(n)
    for j, k, level in drawn:
        signal += coef * (X[:, j] * (level == 0 or X[:, k] == level))
    parent, condition, levels = np.array(drawn, np.int64).reshape(-1, 3).T
    numbering, names = Numbering(p), [f"x{j}" for j in range(p)]
    table = numbering.table(numbering.encode(parent, condition, levels), names).assign(
        coef=float(coef)
    )
    table = table.sort_values("index", ignore_index=True)
    return Simulation(X, signal + noise * rng.standard_normal(n), table, signal)
