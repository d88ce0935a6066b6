# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Coordinate descent on a quadratic plus the exponential-MC+ penalty.

    P(b) = sum_j eta(ls, sum_{e in S(j)} w_e g(b_e; ls)) + the same over C(k) with lc

An effect with two conditions is half in the cousin group of each.

A coordinate's *violation* is the distance of its gradient x'r/n from the subdifferential of P.
Descent stops when no violation exceeds the tolerance. A coordinate whose parent is -1 is a
covariate with the penalty w (ls + lc) |b|.
"""

import numpy as np

cimport cython
from libc.math cimport copysign, exp, expm1, fabs
from libc.stdint cimport int64_t, uint8_t


cdef struct setting:
    double lam[2]  # sibling, cousin
    double gamma, tau


cdef setting read_setting(penalty) except *:
    cdef setting s
    s.lam[0], s.lam[1], s.gamma, s.tau = penalty[0], penalty[1], penalty[2], penalty[3]
    return s


cdef inline int64_t next_nonzero(const double[::1] beta, int64_t e) noexcept nogil:
    """The first from `e` on, or the length. Few are, so eight are tested at a time."""
    cdef const double *b = &beta[0]
    while e + 8 <= beta.shape[0] and 0 == (
            fabs(b[e]) + fabs(b[e + 1]) + fabs(b[e + 2]) + fabs(b[e + 3])
            + fabs(b[e + 4]) + fabs(b[e + 5]) + fabs(b[e + 6]) + fabs(b[e + 7])):
        e += 8
    while e < beta.shape[0] and b[e] == 0:
        e += 1
    return e


def nonzero(const double[::1] beta):
    """As NumPy's, which is ten times as slow on so sparse an array."""
    result = np.empty(beta.shape[0], np.int64)
    cdef int64_t[::1] found = result
    cdef int64_t e = -1, count = 0
    while (e := next_nonzero(beta, e + 1)) < beta.shape[0]:
        found[count] = e
        count += 1
    return result[:count]


cdef inline double inner(double size, double knot) noexcept nogil:
    return size - size * size / (2 * knot) if size < knot else knot / 2


cdef inline double inner_slope(double size, double knot) noexcept nogil:
    return 1 - size / knot if size < knot else 0


cdef double threshold(double z, double old, double slope1, double knot1, double slope2,
                      double knot2) noexcept nogil:
    """Lowers (b - z)^2 / 2 + slope1 g1(b) + slope2 g2(b), starting from `old`."""
    cdef double size = fabs(z)
    if knot1 < knot2:
        slope1, knot1, slope2, knot2 = slope2, knot2, slope1, knot1
    if slope1 / knot1 + slope2 / knot2 >= 1:
        # Not convex: the tangent at the old value majorises the penalty.
        size -= slope1 * inner_slope(fabs(old), knot1) + slope2 * inner_slope(fabs(old), knot2)
    elif size <= slope1 + slope2:
        size = 0
    elif size >= knot1:
        pass
    elif size >= knot2 + slope1 * (1 - knot2 / knot1):
        size = (size - slope1) / (1 - slope1 / knot1)
    else:
        size = (size - slope1 - slope2) / (1 - slope1 / knot1 - slope2 / knot2)
    return copysign(size, z) if size > 0 else 0


@cython.final
cdef class Coordinates:
    """The groups and weights of the effects in memory. The arrays are shared, not copied."""

    cdef const int64_t[::1] effect
    cdef const int64_t[:, ::1] group  # the sibling group, and two cousin groups that may be one
    cdef const double[::1] weight
    # For each marker's sibling and cousin group: the inner sum, and the outer slope over lambda.
    cdef double[:, ::1] total, decay
    cdef int64_t[:, ::1] members
    cdef setting s

    def __init__(self, effect, group, weight, int64_t n_markers):
        if group.shape[1] != 3:
            raise ValueError("an effect has three groups")
        self.effect, self.group, self.weight = effect, group, weight
        self.total, self.decay = np.zeros((n_markers, 2)), np.ones((n_markers, 2))
        self.members = np.zeros((n_markers, 2), np.int64)

    cdef void move(self, int64_t e, double old, double new) noexcept nogil:
        cdef int64_t place, side, marker
        cdef double knot, change
        cdef bint split = self.group[e, 1] != self.group[e, 2]
        if self.group[e, 0] < 0:
            return
        for place in range(2 + split):
            side = place > 0
            marker, knot = self.group[e, place], self.s.lam[side] * self.s.gamma
            change = self.weight[e] * (inner(fabs(new), knot) - inner(fabs(old), knot))
            self.members[marker, side] += (new != 0) - (old != 0)
            if self.members[marker, side] == 0:
                self.total[marker, side], self.decay[marker, side] = 0, 1
            elif change != 0:
                self.total[marker, side] += change / 2 if side and split else change
                if self.s.tau > 0:
                    self.decay[marker, side] = exp(
                        -self.s.tau * self.total[marker, side] / self.s.lam[side])

    cdef int enter(self, const double[::1] beta, penalty) except -1:
        """Sets the groups' state to that of `beta`. `leave` must follow."""
        self.set_penalty(beta, penalty)
        self.load(beta)
        return 0

    cdef int set_penalty(self, const double[::1] beta, penalty) except -1:
        if beta.shape[0] > self.effect.shape[0]:
            raise ValueError("more coefficients than coordinates")
        self.s = read_setting(penalty)
        return 0

    cdef void load(self, const double[::1] beta) noexcept nogil:
        cdef int64_t e = -1
        while (e := next_nonzero(beta, e + 1)) < beta.shape[0]:
            self.move(e, 0, beta[e])

    cdef void leave(self, const double[::1] beta) noexcept nogil:
        cdef int64_t e = -1, place, side, marker
        while (e := next_nonzero(beta, e + 1)) < beta.shape[0]:
            for place in range(3):
                marker, side = self.group[e, place], place > 0
                if marker >= 0:
                    self.members[marker, side] = 0
                    self.total[marker, side], self.decay[marker, side] = 0, 1

    cdef inline double outer(self, int64_t e, int side) noexcept nogil:
        """The outer slope over lambda."""
        if self.group[e, 0] < 0:
            return 1
        return (self.decay[self.group[e, side], side] + self.decay[self.group[e, 2 * side], side]) / 2

    cdef inline double slope(self, int64_t e, int side) noexcept nogil:
        return self.weight[e] * self.s.lam[side] * self.outer(e, side)

    cdef double least_slope(self) noexcept nogil:
        """Below the two slopes of any coordinate of weight 1, rounding included."""
        cdef double sibling = 1, cousin = 1
        cdef int64_t marker
        for marker in range(self.decay.shape[0]):
            sibling, cousin = min(sibling, self.decay[marker, 0]), min(cousin, self.decay[marker, 1])
        return (self.s.lam[0] * sibling + self.s.lam[1] * cousin) * (1 - 1e-12)

    cdef inline double pull(self, int64_t e, double beta) noexcept nogil:
        cdef double sibling = self.slope(e, 0), cousin = self.slope(e, 1)
        if self.group[e, 0] >= 0:
            sibling *= inner_slope(fabs(beta), self.s.lam[0] * self.s.gamma)
            cousin *= inner_slope(fabs(beta), self.s.lam[1] * self.s.gamma)
        return copysign(sibling + cousin, beta)

    cdef inline double violation(self, int64_t e, double beta, double gradient) noexcept nogil:
        if beta == 0:
            return fabs(gradient) - self.slope(e, 0) - self.slope(e, 1)
        return fabs(gradient - self.pull(e, beta))

    cdef inline double update(self, int64_t e, double old, double gradient,
                              double curvature) noexcept nogil:
        cdef double z = old + gradient / curvature, new
        cdef double sibling = self.slope(e, 0) / curvature, cousin = self.slope(e, 1) / curvature
        if self.group[e, 0] < 0:
            return copysign(max(fabs(z) - sibling - cousin, 0), z)
        new = threshold(z, old, sibling, self.s.lam[0] * self.s.gamma,
                        cousin, self.s.lam[1] * self.s.gamma)
        if new != old:
            self.move(e, old, new)
        return new

    def value(self, const double[::1] beta, penalty):
        """P(beta)."""
        cdef double result = 0, lam, total
        cdef int64_t e, place, side, marker
        self.enter(beta, penalty)
        for e in range(beta.shape[0]):
            if beta[e] == 0:
                continue
            for place in range(2 + (self.group[e, 1] != self.group[e, 2])):
                side = place > 0
                marker, lam = self.group[e, place], self.s.lam[side]
                if marker < 0:
                    result += self.weight[e] * lam * fabs(beta[e])
                    continue
                total = self.total[marker, side]
                if self.s.tau > 0:
                    total = -lam / self.s.tau * expm1(-self.s.tau * total / lam)
                result += lam * total / self.members[marker, side]
        self.leave(beta)
        return result

    def slopes(self, const double[::1] beta, penalty):
        """The outer slope of each marker's sibling and cousin group."""
        self.enter(beta, penalty)
        result = np.asarray(self.decay) * (self.s.lam[0], self.s.lam[1])
        self.leave(beta)
        return result

    def derivative(self, const double[::1] beta, const int64_t[::1] slots, penalty):
        """The penalty's derivative in each of the non-zero coordinates `slots`."""
        result = np.empty(slots.shape[0])
        cdef double[::1] out = result
        cdef int64_t i
        self.enter(beta, penalty)
        for i in range(slots.shape[0]):
            out[i] = self.pull(slots[i], beta[slots[i]])
        self.leave(beta)
        return result

    def working_set(self, const double[::1] beta, const double[::1] gradient, penalty,
                    double tolerance, int64_t room, const uint8_t[::1] screened=None):
        """The largest violation, and the non-zero coordinates with the `room` worst violators."""
        cdef int64_t e, at, n_active = 0, n_new = 0
        cdef double worst = 0, amount, least_slope
        cdef const double *b = &beta[0]
        cdef const double *g = &gradient[0]
        cdef const double *weight = &self.weight[0]
        chosen = np.empty(beta.shape[0] + room + 1, np.int64)
        cdef int64_t[::1] slots = chosen, new = np.empty(room + 1, np.int64)
        cdef double[::1] ranks = np.empty(room + 1)
        self.set_penalty(beta, penalty)
        with nogil:
            self.load(beta)
            least_slope = self.least_slope()
            for e in range(beta.shape[0]):
                # Most coordinates are far from entering, and this spares them their groups.
                if fabs(g[e]) <= weight[e] * least_slope and b[e] == 0:
                    continue
                if beta[e] == 0 and screened is not None and screened[e]:
                    continue
                amount = self.violation(e, beta[e], gradient[e])
                worst = max(worst, amount)
                if beta[e] != 0:
                    slots[n_active] = e
                    n_active += 1
                elif amount > tolerance:
                    amount = self.rank(e, gradient[e])
                    at = n_new
                    while at > 0 and self.before(e, amount, new[at - 1], ranks[at - 1]):
                        new[at], ranks[at] = new[at - 1], ranks[at - 1]
                        at -= 1
                    new[at], ranks[at] = e, amount
                    n_new = min(n_new + 1, room)
            self.leave(beta)
        slots[n_active:n_active + n_new] = new[:n_new]
        return worst, chosen[:n_active + n_new]

    cdef inline double rank(self, int64_t e, double gradient) noexcept nogil:
        return fabs(gradient) / (self.slope(e, 0) + self.slope(e, 1))

    cdef inline bint before(self, int64_t e, double rank, int64_t other,
                            double other_rank) noexcept nogil:
        """Ties, to within rounding, go to the lower index: a main effect before a CME."""
        if fabs(rank - other_rank) <= 1e-9 * rank:
            return self.effect[e] < self.effect[other]
        return rank > other_rank

    def descend(self, double[::1] beta, const int64_t[::1] slots, const double[:, ::1] hessian,
                double[::1] gradient, penalty, double tolerance, int64_t max_sweeps):
        """Lowers the objective over `slots`, in place. Returns the sweeps made.

        Effects enter one at a time, the worst violator first, once those already in have nearly
        settled: with columns this collinear, the order of entry decides the stationary point.
        """
        cdef int64_t size = slots.shape[0], sweep = 0, i, e, entrant
        cdef double unsettled, outside, amount, best
        if not hessian.shape[0] == hessian.shape[1] == gradient.shape[0] == size:
            raise ValueError("the Hessian and gradient do not fit the working set")
        self.set_penalty(beta, penalty)
        with nogil:
            self.load(beta)
            while sweep < max_sweeps:
                sweep += 1
                unsettled = 0
                for i in range(size):
                    e = slots[i]
                    if beta[e] != 0:
                        unsettled = max(unsettled, self.violation(e, beta[e], gradient[i]))
                        self.step(&beta[e], e, i, &hessian[i, 0], &gradient[0], size)
                entrant, outside, best = -1, 0, 0
                for i in range(size):
                    e = slots[i]
                    if beta[e] != 0:
                        continue
                    amount = self.violation(e, 0, gradient[i])
                    if amount > tolerance and (entrant < 0 or self.before(
                            e, self.rank(e, gradient[i]), slots[entrant], best)):
                        entrant, outside, best = i, amount, self.rank(e, gradient[i])
                if entrant < 0 and unsettled <= tolerance / 2:
                    break
                if entrant >= 0 and unsettled <= outside / 4:
                    e = slots[entrant]
                    self.step(&beta[e], e, entrant, &hessian[entrant, 0], &gradient[0], size)
            self.leave(beta)
        return sweep

    cdef inline void step(self, double *beta, int64_t e, int64_t i, const double *row,
                          double *gradient, int64_t size) noexcept nogil:
        cdef double new = self.update(e, beta[0], gradient[i], max(row[i], 1e-12))
        cdef double change = new - beta[0]
        cdef int64_t other
        beta[0] = new
        for other in range(size):
            gradient[other] -= change * row[other]

    def apply_strong_rules(self, const double[::1] beta, const double[::1] gradient, solved,
                           penalty, uint8_t[::1] screened):
        """Marks what the paper's three rules discard at `penalty`, given the fit at `solved`.

        The rules are one inequality: it holds for an effect whose group is empty on each side
        where lambda has moved.
        """
        cdef setting new = read_setting(penalty)
        cdef int64_t e, side, marker
        cdef double bound, bend, moved
        self.enter(beta, solved)
        moved = fabs(new.lam[0] - self.s.lam[0]) + fabs(new.lam[1] - self.s.lam[1])
        for e in range(beta.shape[0]):
            if beta[e] != 0 or self.group[e, 0] < 0 or self.group[e, 1] != self.group[e, 2]:
                continue
            bound, bend = 0, 0
            for side in range(2):
                marker = self.group[e, side]
                if new.lam[side] != self.s.lam[side] and self.members[marker, side]:
                    break
                bound += new.lam[side] * self.outer(e, side)
                bend += self.outer(e, side) / new.gamma
            else:
                if bend < 1 and fabs(gradient[e]) < self.weight[e] * (bound - moved / (1 - bend)):
                    screened[e] = True
        self.leave(beta)

    def cycle(self, double[::1] beta, int64_t first, const double[:, ::1] columns,
              double[::1] residual, penalty):
        """One step of Algorithm 1 for each coordinate from `first` on, given standardised columns.

        Returns the largest violation met.
        """
        cdef int64_t n = residual.shape[0], at, e, i
        cdef double gradient, change, worst = 0
        if columns.shape[1] != n or first + columns.shape[0] > beta.shape[0]:
            raise ValueError("the columns do not fit the coefficients and the residual")
        self.enter(beta, penalty)
        with nogil:
            for at in range(columns.shape[0]):
                e, gradient = first + at, 0
                for i in range(n):
                    gradient += columns[at, i] * residual[i]
                worst = max(worst, self.violation(e, beta[e], gradient / n))
                change = self.update(e, beta[e], gradient / n, 1) - beta[e]
                if change != 0:
                    beta[e] += change
                    for i in range(n):
                        residual[i] -= change * columns[at, i]
        self.leave(beta)
        return worst
