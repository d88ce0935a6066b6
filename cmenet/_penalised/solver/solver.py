"""The one solver loop: descend inside the pool, then look outside it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cmenet._descent import nonzero
from cmenet._effects.numbering import NO_EFFECTS
from cmenet._model.response import Response
from cmenet._penalised.design.design import Design
from cmenet._penalised.design.partners import cmes_of_neighbours, cmes_with_partners
from cmenet._penalised.penalty import LASSO, Penalty
from cmenet._penalised.solver.datafit import Datafit, LeastSquares
from cmenet._penalised.solver.likelihood import Likelihood
from cmenet._penalised.solver.pool import Pool, enlarged
from cmenet._runtime.errors import InputError
from cmenet._runtime.limits import MAX_EFFECTS
from cmenet._runtime.types import Array

BEST_MARKERS = 64  # one marker in so many: their CMEs cost about as much as packing the markers
WORK_PER_CALL = 1e8  # operations between two chances for an interrupt
SWEEPS_BEFORE_NEWTON = 40  # beyond one a coordinate; descent that needs more has met collinearity
NEWTON_SIZE = 1500  # coordinates: a larger system takes too long to interrupt
MOST_DOUBLINGS = 25  # of the curvature, which leave a step of nothing but rounding


@dataclass(frozen=True)
class Solution:
    penalty: Penalty
    effects: Array  # rising
    coef: Array  # on the -1/0/+1 scale
    fixed_coef: Array
    violation: float = 0.0  # relative to λs + λc
    objective: float = math.nan  # known once it is certified
    n_sweeps: int = 0
    n_in_memory: int = 0
    n_screened: int = 0  # of those in memory, by the strong rules
    n_repaired: int = 0  # selected effects that were screened out or not in memory

    @property
    def is_certified(self) -> bool:
        return not math.isnan(self.objective)


@dataclass(frozen=True)
class _LastScan:
    residual: Array
    outside: float  # bounds |score| over weight, for the effects that were not pooled
    main_penalty: float
    anchors: Array  # the pairs around which it searched effects with two conditions
    complete: bool = True  # False once an effect has been evicted


def make_datafit(pool: Pool, response: Response) -> Datafit:
    return (LeastSquares if response.family.quadratic else Likelihood)(pool, response)


class Solver:
    """Finds stationary points on one set of rows. `beta` is the current point, over the pool."""

    # Violators that join a working set at once, plus a share of the model's size. Each costs a row
    # of the Gram matrix, and most of a larger number would be proxies of the first.
    n_violators = 8

    def __init__(
        self,
        design: Design,
        response: Response,
        weights: Mapping[int, float] | None = None,
        max_sweeps: int = 100_000,
        defers_scans: bool = False,
    ) -> None:
        """One that `defers_scans` fills its pool with no scan of all pairs, until it certifies."""
        self.defers_scans = defers_scans
        self.design, self.response, self.max_sweeps = design, response, max_sweeps
        self.pool = Pool(design, weights or {})
        self.fit = self._make_datafit()
        self.beta = np.zeros(0)
        self._sweeps = 0
        # A pooled effect costs a pass over the rows now and then, so tall data gets fewer.
        self._scan_size = 128 if design.n_rows <= 2**14 else 48
        residual = self.fit.residual(self.beta)
        self.spread = math.sqrt(residual @ residual / design.n)  # of the empty model's residual
        self.admit(np.array(sorted(self.pool.weights), np.int64))
        self._last_scan = _LastScan(residual, math.inf, 1.0, NO_EFFECTS)
        self._fill_pool(residual)

    def _make_datafit(self) -> Datafit:
        return make_datafit(self.pool, self.response)

    def _fill_pool(self, residual: Array) -> None:
        if self.defers_scans:
            self._pool_cmes_of_best_markers(residual)
        else:
            self.scan(LASSO)

    def _pool_cmes_of_best_markers(self, residual: Array) -> None:
        """Scans the CMEs whose parents have the best own scores, and pools the best of them."""
        design, scope = self.design, self.design.scope
        count = max(1, int(scope.parents.sum()) // BEST_MARKERS)
        narrow = Design(
            design.resources,
            scope.with_best_parents(design.bits.rank_markers(residual), count),
            design.rows,
        )  # with no weights: it only suggests
        found = narrow.scan(
            residual, self._slopes(LASSO), 1.0, self._scan_size, self._scan_size // 2
        )
        self.admit(found.effects)

    def pool_likeliest(self, markers: Array, also_best_markers: bool) -> None:
        """What a scan of all pairs would most likely bring at the current point, at a small part
        of its cost; and the CMEs that could take the place of an effect of these markers."""
        residual, size = self.fit.residual(self.beta), self._scan_size + len(nonzero(self.beta))
        self.admit(cmes_with_partners(self.design, markers, residual, size))
        self.admit(cmes_of_neighbours(self.design, self.pool.effects[nonzero(self.beta)]))
        if also_best_markers:
            self._pool_cmes_of_best_markers(residual)
        self.admit(self.design.scan_others(residual, self._slopes(LASSO), size, self._anchors())[0])
        self.pool_main_effects()

    def pool_main_effects(self) -> int:
        """Pools the best at the current point, by one pass over the markers. Returns how many were new."""
        ranking = self.design.bits.rank_markers(self.fit.residual(self.beta))
        size = self._scan_size + int(np.count_nonzero(self.beta))
        # The best of each region too, so that one tight cluster cannot hide all others.
        regions = ranking * self._scan_size // self.design.n_markers
        chosen = np.union1d(ranking[:size], ranking[np.unique(regions, return_index=True)[1]])
        return self.admit(self.design.numbering.mains(chosen))

    def admit(self, effects: Array) -> int:
        """Brings distinct effects into the pool, unless they are left out. Returns how many came."""
        pool = self.pool
        present = np.array([pool.slot_of.get(effect, -1) for effect in effects.tolist()], np.int64)
        effects = effects[present < 0]
        if len(effects) == 0:
            return 0
        scale, square = self.design.moments(effects)
        effects, square, scale = effects[scale > 0], square[scale > 0], scale[scale > 0]
        evicted = NO_EFFECTS
        if pool.size + len(effects) > pool.capacity:
            evicted = self._evict(len(effects), present[present >= 0])
        slots = np.concatenate(
            [evicted, np.arange(pool.size, pool.size + len(effects) - len(evicted))]
        )
        pool.put(slots, effects, scale, square)
        self.fit.admit(slots)
        self.beta = enlarged(self.beta, pool.size)
        return len(effects)

    def _evict(self, count: int, wanted: Array) -> Array:
        """The slots whose effects are furthest from entering. A crowded pool grows instead."""
        pool = self.pool
        needed = self.beta != 0
        needed[wanted] = True
        needed[[pool.slot_of[effect] for effect in pool.weights if effect in pool.slot_of]] = True
        if 2 * (needed.sum() + count) > pool.capacity:
            pool.reserve(max(2 * (int(needed.sum()) + count), pool.size + count))
            return NO_EFFECTS
        self._last_scan = replace(self._last_scan, complete=False)
        score = np.abs(self.fit.gradient(self.beta)) / pool.weight[: pool.size]
        score[needed] = np.inf
        return np.argsort(score, kind="stable")[: pool.size + count - pool.capacity]

    def slots(self, effects: Array) -> Array:
        """The effects' places in the pool, which takes in any that are absent."""
        slot_of, listed = self.pool.slot_of, effects.tolist()
        if not all(effect in slot_of for effect in listed):
            self.admit(effects)
        return np.array([slot_of[effect] for effect in listed], np.int64)

    def expand(self, solution: Solution | None) -> Array:
        """A solution as coefficients over the pool."""
        if solution is None:
            return np.zeros(self.pool.size)
        slots = self.slots(solution.effects)
        beta = np.zeros(self.pool.size)
        beta[slots] = solution.coef * self.pool.scale[slots]
        return beta

    def start_from(self, solution: Solution | None) -> None:
        self.beta = self.expand(solution)

    def refit(self, effects: Array) -> Array:
        """The coefficients, over the pool, of `effects` alone and unpenalised."""
        slots = self.slots(effects)
        return self.fit.refit(slots, self.beta)

    def snapshot(self, penalty: Penalty, violation: float = 0.0, **counts: int) -> Solution:
        """The current point, on the -1/0/+1 scale."""
        pool, active = self.pool, nonzero(self.beta)
        active = active[pool.effects[active].argsort()]
        coef, fixed_coef = self.beta[active] / pool.scale[active], self.fit.fixed_coef(self.beta)
        return Solution(
            penalty,
            pool.effects[active],
            coef,
            fixed_coef,
            violation,
            math.nan,
            self._sweeps,
            pool.size,
            **counts,
        )

    def lambda_max(self, main_penalty: float) -> float:
        """The least λs + λc at which no effect in the pool enters the empty model."""
        self.pool.set_main_penalty(main_penalty)
        gradient = self.fit.gradient(np.zeros(self.pool.size))
        return float((np.abs(gradient) / self.pool.weight[: self.pool.size]).max(initial=0))

    def separated(self, solution: Solution) -> bool:
        """Whether some of its coefficients are running to infinity."""
        if self.fit.quadratic:
            return False
        beta = self.expand(solution)
        self.pool.set_main_penalty(solution.penalty.main_penalty)
        return self.fit.separated(
            beta, self.pool.coordinates.derivative(beta, beta.nonzero()[0], solution.penalty)
        )

    def objective(self, beta: Array, penalty: Penalty) -> float:
        """The loss plus the penalty."""
        self.pool.set_main_penalty(penalty.main_penalty)
        return self.fit.loss(beta) + self.pool.coordinates.value(beta, penalty)

    def solve(self, penalty: Penalty, tol: float, neighbours: Sequence[Solution] = ()) -> Solution:
        """A point that is stationary within the pool, reached from the current one.

        The strong rules are applied from each of `neighbours`, and their mistakes repaired.
        """
        self._sweeps = 0
        self.pool.set_main_penalty(penalty.main_penalty)
        n_screened = n_repaired = 0
        if neighbours:
            screened = self._screen(penalty, neighbours)
            self._converge(penalty, tol, screened)
            violation = self._converge(penalty, tol)
            n_screened = int(np.count_nonzero(screened))
            n_repaired = int(np.count_nonzero(screened[self.beta.nonzero()[0]]))
        else:
            violation = self._converge(penalty, tol)
        return self.snapshot(penalty, violation, n_screened=n_screened, n_repaired=n_repaired)

    def _screen(self, penalty: Penalty, neighbours: Sequence[Solution]) -> Array:
        """Flags the slots that the paper's strong rules set aside, from any of the neighbouring fits."""
        if len(neighbours) > 1:
            self.slots(np.unique(np.concatenate([solution.effects for solution in neighbours])))
        betas = [self.expand(solution) for solution in neighbours]
        screened = np.zeros(self.pool.size, np.uint8)
        for beta, solution in zip(betas, neighbours, strict=True):
            gradient = self.fit.gradient(beta)
            self.pool.coordinates.apply_strong_rules(
                beta, gradient, solution.penalty, penalty, screened
            )
        screened[self.beta.nonzero()[0]] = False
        return screened

    def _converge(self, penalty: Penalty, tol: float, screened: Array | None = None) -> float:
        """Works through working sets until none violates `tol`. Returns the violation left."""
        tolerance = tol * penalty.total
        for steps in itertools.count():
            self.design.resources.workers.check()
            size = len(nonzero(self.beta))
            if size > MAX_EFFECTS:
                raise InputError(
                    f"the model has grown past {MAX_EFFECTS:,} effects at lambda_sibling + "
                    f"lambda_cousin = {penalty.total:.3g}; use a larger penalty"
                )
            gradient = self.fit.gradient(self.beta, screened)
            worst, slots = self.pool.coordinates.working_set(
                self.beta, gradient, penalty, tolerance, self.n_violators + size // 4, screened
            )
            if worst <= tolerance or self._sweeps >= self.max_sweeps:
                break
            # Under separation the coefficients would creep on for ever.
            if steps % 50 == 49 and self.separated(self.snapshot(penalty)):
                break
            if not self._step(slots, gradient, penalty, tolerance):
                break
        return worst / penalty.total

    def _step(self, slots: Array, gradient: Array, penalty: Penalty, tolerance: float) -> bool:
        """A proximal Newton step on `slots`. Returns whether the point moved.

        The search is over the curvature and not the step's length: under a concave penalty a short
        step in a good direction can go uphill, but a stiff enough model lies above the loss.
        """
        hessian = self.fit.hessian(self.beta, slots)
        before = math.inf if self.fit.quadratic else self.objective(self.beta, penalty)
        for doublings in range(MOST_DOUBLINGS):
            trial = self._minimise(slots, hessian, gradient[slots], penalty, tolerance)
            if self.fit.quadratic or self.objective(trial, penalty) <= before + 1e-14 * abs(before):
                moved, self.beta = not np.array_equal(trial[slots], self.beta[slots]), trial
                return moved
            hessian = 2 * hessian + 1e-6 * 4**doublings * self.fit.curvature * np.eye(len(slots))
        return False

    def _minimise(
        self, slots: Array, hessian: Array, gradient: Array, penalty: Penalty, tolerance: float
    ) -> Array:
        """Some sweeps of coordinate descent, and a Newton step if that was not enough."""
        coordinates, beta = self.pool.coordinates, self.beta.copy()
        allowed = min(
            self.max_sweeps - self._sweeps,
            SWEEPS_BEFORE_NEWTON + len(slots),
            1 + int(WORK_PER_CALL / len(slots) ** 2),
        )
        sweeps = coordinates.descend(beta, slots, hessian, gradient, penalty, tolerance, allowed)
        self._sweeps += sweeps
        inside = beta[slots].nonzero()[0]
        if sweeps == allowed and 0 < len(inside) <= NEWTON_SIZE:
            # The penalty's tangent lies above it until a sign changes, so the step stops there.
            active, block = slots[inside], hessian[np.ix_(inside, inside)]
            block[np.diag_indices(len(inside))] += 1e-10 * self.fit.curvature
            step = np.linalg.solve(
                block, gradient[inside] - coordinates.derivative(beta, active, penalty)
            )
            overshoot = -step / beta[active]
            beta[active] += step / max(overshoot.max(), 1)
            if overshoot.max() >= 1:
                beta[active[overshoot.argmax()]] = 0
        return beta

    def _slopes(self, penalty: Penalty) -> Array:
        self.pool.set_main_penalty(penalty.main_penalty)
        return self.pool.coordinates.slopes(self.beta, penalty)

    def scan(self, penalty: Penalty, exact_above: float | None = None) -> tuple[int, float]:
        """Pools the best effects of all, at the current point.

        Returns how many were new, and a bound on |score| over threshold for all the rest.
        """
        residual, size = self.fit.residual(self.beta), self._scan_size
        size += int(np.count_nonzero(self.beta))
        slopes, anchors = self._slopes(penalty), self._anchors()
        found = self.design.scan(
            residual, slopes, penalty.main_penalty, size, self._scan_size // 2, exact_above
        )
        others, bound = self.design.scan_others(residual, slopes, size, anchors)
        n_new, bound = self.admit(np.concatenate([found.effects, others])), max(bound, found.bound)
        self._last_scan = _LastScan(residual, bound * penalty.total, penalty.main_penalty, anchors)
        return n_new, bound

    def _anchors(self) -> Array:
        return self.design.scope.anchors(self.pool.effects[nonzero(self.beta)])

    def has_new_anchors(self) -> bool:
        """Whether the current point calls for effects that the last scan did not cover."""
        anchors = self._anchors()
        return len(anchors) > 0 and not np.isin(anchors, self._last_scan.anchors).all()

    def outside_bound(self, penalty: Penalty, correlation: float = 1.0) -> float:
        """Bounds |score| over threshold outside the pool, from the last scan and with no new one.

        It is a proof at `correlation` = 1. A smaller value is a guess at how closely any column
        follows the change in the residual.
        """
        last = self._last_scan
        if correlation == 1 and (not last.complete or self.has_new_anchors()):
            return math.inf
        change = self.fit.residual(self.beta) - last.residual
        drift = correlation * math.sqrt(change @ self.response.unweighted(change) / self.design.n)
        for_mains = (last.outside * last.main_penalty + drift) / penalty.main_penalty
        all_mains_pooled = last.complete and self.design.scope.n_mains <= self._scan_size
        score = last.outside + drift if all_mains_pooled else max(last.outside + drift, for_mains)
        return score / max(float(self._slopes(penalty).min(axis=0).sum()), 1e-300)

    def certify(
        self, penalty: Penalty, tol: float, neighbours: Sequence[Solution] = ()
    ) -> Solution:
        """A point that passes the KKT check over every effect, unless the sweeps run out."""
        first = self.solve(penalty, tol, neighbours)
        known = set(self.pool.slot_of)
        violation, bound, exact_above = first.violation, self.outside_bound(penalty), None
        while bound > 1 + tol:
            before = self._sweeps
            bound = self.scan(penalty, exact_above)[1]
            violation = self._converge(penalty, tol)
            if violation > tol:
                break
            if self._sweeps > before:
                bound, exact_above = self.outside_bound(penalty), None
            elif exact_above is None:
                exact_above = 1 + tol / 2  # the lanes' bound was too loose to decide
            else:
                break  # the exact best are in the pool, and none of them violates
        violation = max(violation, min(bound - 1, tol), 0.0)
        solution = self.snapshot(penalty, violation, n_screened=first.n_screened)
        late = sum(effect not in known for effect in solution.effects.tolist())
        return replace(
            solution,
            objective=self.objective(self.beta, penalty),
            n_in_memory=first.n_in_memory,
            n_repaired=first.n_repaired + late,
        )
