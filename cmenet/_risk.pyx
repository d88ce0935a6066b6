# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Sums over the risk sets of a Cox model. Each is one pass over the rows and one over the times."""

import numpy as np

from libc.math cimport log
from libc.stdint cimport int32_t, int64_t, uint8_t


cdef class RiskSets:
    """Row i is at risk at the times t with entered[i] < t <= last[i], and has any event at the last.

    Each stratum has its own run of times, which `opens` with one at which nobody is at risk.
    """

    cdef const int32_t[::1] entered, last
    cdef const uint8_t[::1] event, opens
    cdef int64_t n, n_times

    def __init__(self, entered, last, event, opens):
        self.n, self.n_times = len(event), len(opens)
        rising = (0 <= entered) & (entered <= last) & (last < self.n_times)
        if rising.shape != (self.n,) or not rising.all():
            raise ValueError("the rows do not fit the times")
        self.entered, self.last, self.event, self.opens = entered, last, event, opens

    cdef int check(self, int64_t n_rows, int64_t n_times) except -1:
        if n_rows != self.n or n_times != self.n_times:
            raise ValueError("the values do not fit the risk sets")
        return 0

    def gather(self, const double[::1] values):
        """For each time, the sums of `values` over those at risk and over those with an event."""
        self.check(values.shape[0], self.n_times)
        result = np.zeros((2, self.n_times))
        cdef double[:, ::1] sums = result
        cdef int64_t i, t
        with nogil:
            for i in range(self.n):
                sums[0, self.last[i]] += values[i]
                sums[1, self.last[i]] += values[i] * self.event[i]
                if not self.opens[self.entered[i]]:
                    sums[0, self.entered[i]] -= values[i]
            for t in range(self.n_times - 2, -1, -1):
                if not self.opens[t + 1]:
                    sums[0, t] += sums[0, t + 1]
        return result

    def spread(self, const double[::1] while_at_risk, const double[::1] at_event):
        """For each row, the sum of the first over its times at risk, less the second at its event."""
        self.check(self.n, while_at_risk.shape[0])
        self.check(self.n, at_event.shape[0])
        result = np.empty(self.n)
        cdef double[::1] out = result, total = np.zeros(self.n_times)
        cdef int64_t i, t
        with nogil:
            for t in range(1, self.n_times):
                if not self.opens[t]:
                    total[t] = total[t - 1] + while_at_risk[t]
            for i in range(self.n):
                t = self.last[i]
                out[i] = total[t] - total[self.entered[i]] - self.event[i] * at_event[t]
        return result

    def concordance(self, const int64_t[::1] rank, const double[::1] weights):
        """Of the pairs of an event and a row that outlives it: the weight of those in which the
        event has the higher `rank`, with ties at a half, and the weight of all."""
        self.check(rank.shape[0], self.n_times)
        self.check(weights.shape[0], self.n_times)
        if np.min(rank) < 0 or np.max(rank) >= self.n:
            raise ValueError("the ranks must be below the number of rows")
        # Backwards in time: the censored join, events are compared and join, and entrants leave.
        last, events = 4 * np.asarray(self.last, np.int64), np.flatnonzero(self.event)
        keys = np.concatenate([last + 2 - np.asarray(self.event), last[events] + 2,
                               4 * np.asarray(self.entered, np.int64) + 3])
        at_risk = np.asarray(self.entered) < np.asarray(self.last)
        everyone = np.arange(self.n)
        listed = np.concatenate([everyone, events, everyone])
        actions = np.repeat([1, 0, -1], [self.n, len(events), self.n])
        order = np.argsort(-keys, kind="stable")
        order = order[at_risk[listed[order]]]
        cdef const int64_t[::1] rows = listed[order], signs = actions[order].astype(np.int64)
        cdef double[::1] tree = np.zeros(self.n + 1)
        cdef double ordered = 0, pairs = 0, present = 0
        cdef int64_t step, i, node
        with nogil:
            for step in range(rows.shape[0]):
                i = rows[step]
                if signs[step] == 0:
                    ordered += weights[i] * (below(tree, rank[i]) + below(tree, rank[i] + 1)) / 2
                    pairs += weights[i] * present
                    continue
                present += signs[step] * weights[i]
                node = rank[i] + 1
                while node <= self.n:
                    tree[node] += signs[step] * weights[i]
                    node += node & -node
        return ordered, pairs


cdef inline double below(const double[::1] tree, int64_t rank) noexcept nogil:
    """The sum of a Fenwick tree over the lower ranks."""
    cdef double total = 0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total


def efron(const double[:, ::1] risk, const double[::1] count, const double[::1] weight):
    """Efron's sums over each time's `count` events, which have this `weight` in all.

    The k-th of d events meets the risk R = risk[0] - f risk[1], with f = k/d. The rows of the result
    sum log R, 1/R, f/R, 1/R², f/R² and f²/R², each times the events' mean weight.
    """
    if risk.shape[0] != 2 or not risk.shape[1] == count.shape[0] == weight.shape[0]:
        raise ValueError("the sums do not fit the times")
    result = np.zeros((6, count.shape[0]))
    cdef double[:, ::1] sums = result
    cdef double f, left, share
    cdef int64_t t, k
    with nogil:
        for t in range(count.shape[0]):
            for k in range(<int64_t>count[t]):
                f, share = k / count[t], weight[t] / count[t]
                # With delayed entry the risk is a difference, which rounding can take too low.
                left = max(risk[0, t], risk[1, t]) - f * risk[1, t]
                sums[0, t] += share * log(left)
                share /= left
                sums[1, t] += share
                sums[2, t] += share * f
                share /= left
                sums[3, t] += share
                sums[4, t] += share * f
                sums[5, t] += share * f * f
    return result
