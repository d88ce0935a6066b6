# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Least squares on explicit columns, for small problems.

Each product is one call without the GIL. As a dozen NumPy calls it would keep a second thread waiting.
"""

import numpy as np
from scipy.linalg import cython_blas

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.stdint cimport int64_t

ctypedef void (*gemm)(const char *, const char *, int *, int *, int *, double *, const double *, int *,
                      const double *, int *, double *, double *, int *) noexcept nogil

# This is what a cimport does, without SciPy having to be there when the package is built.
capsule = cython_blas.__pyx_capi__["dgemm"]
cdef gemm dgemm = <gemm>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef void mean_products(const double *left, int n_left, const double *right, int n_right, int n,
                        double *out) noexcept nogil:
    """out[i, j] is the mean of left[i] * right[j]."""
    cdef double scale = 1.0 / n, zero = 0
    dgemm("T", "N", &n_right, &n_left, &n, &scale, right, &n, left, &n, &zero, out, &n_right)


cdef class ExplicitColumns:
    """Column e is (signs[parent[e]] * supports[support[e]] / scale[e]) less cross[e] @ basis.

    The supports are each marker's + level, then every row, then each marker's - level.
    """

    cdef const double[:, ::1] signs, supports, cross, basis
    cdef const double[::1] unit
    cdef const int64_t[::1] parent, support, cell
    cdef int n, p

    def __init__(self, signs, parent, support, scale, cross, basis):
        self.p, self.n = signs.shape
        if not (len(parent) == len(support) == len(scale) == len(cross)
                and basis.shape == (cross.shape[1], self.n)
                and ((0 <= parent) & (parent < self.p) & (0 <= support) & (support <= 2 * self.p)).all()):
            raise ValueError("the columns' parts do not fit together")
        self.signs, self.supports = signs, np.vstack([signs > 0, np.ones(self.n), signs < 0])
        self.parent, self.support, self.cell = parent, support, support * self.p + parent
        self.unit, self.cross, self.basis = 1 / scale, cross, basis

    cdef void add(self, int64_t e, double times, double *out) noexcept nogil:
        cdef const double *signs = &self.signs[self.parent[e], 0]
        cdef const double *support = &self.supports[self.support[e], 0]
        cdef double amount = times * self.unit[e]
        cdef int64_t i, k
        for i in range(self.n):
            out[i] += amount * signs[i] * support[i]
        for k in range(self.basis.shape[0]):
            amount = times * self.cross[e, k]
            for i in range(self.n):
                out[i] -= amount * self.basis[k, i]

    def gradient(self, const double[::1] beta, const double[::1] target):
        """X'(target - X beta)/n. The target is orthogonal to the basis."""
        if beta.shape[0] != self.unit.shape[0] or target.shape[0] != self.n:
            raise ValueError("the coefficients or the target do not fit the columns")
        cdef int64_t e, i, j, n = self.n, p = self.p
        result = np.empty(beta.shape[0])
        cdef double[::1] out = result, room = np.empty((p + 2) * n + (2 * p + 1) * p)
        cdef double *residual = &room[0]
        cdef double *weighted = residual + n
        cdef double *sums = weighted + (p + 1) * n
        with nogil:
            for i in range(n):
                residual[i] = target[i]
            for e in range(beta.shape[0]):
                if beta[e] != 0:
                    self.add(e, -beta[e], residual)
            for j in range(p + 1):
                for i in range(n):
                    weighted[j * n + i] = self.supports[j, i] * residual[i]
            mean_products(weighted, p + 1, &self.signs[0, 0], p, n, sums)
            for j in range(p):
                for i in range(p):
                    sums[(p + 1 + j) * p + i] = sums[p * p + i] - sums[j * p + i]
            for e in range(beta.shape[0]):
                out[e] = sums[self.cell[e]] * self.unit[e]
        return result

    def gram(self, const int64_t[::1] slots):
        """X'X/n for some columns."""
        cdef int64_t at, size = slots.shape[0]
        for at in range(size):
            if not 0 <= slots[at] < self.unit.shape[0]:
                raise IndexError(f"there is no column {slots[at]}")
        result = np.empty((size, size))
        cdef double[:, ::1] out = result, columns = np.zeros((size, self.n))
        with nogil:
            for at in range(size):
                self.add(slots[at], 1, &columns[at, 0])
            mean_products(&columns[0, 0], size, &columns[0, 0], size, self.n, &out[0, 0])
        return result
