# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Python's view of the C kernels. Shapes are checked here; the work runs without the GIL."""

import os

import numpy as np

from libc.math cimport INFINITY, ceil, fabs, rint
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t


cdef extern from "_kernels/kernels.h" nogil:
    enum:
        TILE
        HELD_TILES
        N_FACTS

    ctypedef struct bit_matrix:
        const uint64_t *bits
        const int64_t *row_of
        const uint64_t *mask
        int64_t n_words, n_rows, n_markers

    ctypedef struct word_weights:
        int8_t offsets[2][4]
        int16_t step[2]
        int16_t base[2]

    ctypedef struct lane_plan:
        int depth, loop
        int64_t n_words, stride, chunk_words, n_chunks, n_used
        const int32_t *source
        const word_weights *weights
        const float *scales
        const double *residual

    ctypedef struct strip:
        const uint32_t *lanes
        const int32_t *terms
        const double *facts
        int64_t padded, count

    ctypedef struct shortlist:
        double *keys
        int64_t *effects
        int64_t size, capacity
        double floor
        double *region_keys
        int64_t *region_effects
        int64_t n_markers, min_count
        int exact

    ctypedef struct scan_stage:
        int64_t n_groups
        const float *values
        double totals[3]
        double floor

    ctypedef struct row_groups:
        int64_t n_words, n_groups, n_pieces, n_stages
        const uint64_t *first_rows
        const uint64_t *later_rows
        const int32_t *group_of
        const int32_t *lines
        const int64_t *starts
        const int64_t *first_piece
        const int64_t *first_word
        const scan_stage *stages
        bint spares_small_cells

    ctypedef struct run_margins:
        pass

    ctypedef struct listed_sites:
        const uint16_t *rows
        const uint16_t *lengths
        const int64_t *starts
        const uint64_t *packed
        const int32_t *sizes
        const int32_t *facts
        int64_t first

    ctypedef struct turned_run:
        const void *lines
        const uint64_t *packed
        run_margins *margins
        const int32_t *facts
        int64_t first, count
        int has_narrow

    ctypedef struct backend:
        const char *name
        void pack_lanes(const uint64_t *, int64_t, int64_t, uint64_t, const lane_plan *,
                        uint64_t *, uint32_t *) noexcept nogil
        void sum_terms(const lane_plan *, const uint32_t *, int64_t, int32_t *) noexcept nogil
        int64_t scan_bytes(const lane_plan *) noexcept nogil
        void scan_strips(const lane_plan *, const strip *, int64_t, const strip *,
                         shortlist *, void *) noexcept nogil
        void marker_sums(const bit_matrix *, const uint8_t *, int64_t, const double *,
                         int64_t, double *) noexcept nogil
        void effect_counts(const bit_matrix *, const int64_t *, int64_t, int64_t *) noexcept nogil
        void effect_sums(const bit_matrix *, const int64_t *, int64_t, const double *,
                         int64_t, double *) noexcept nogil
        void effect_gram(const bit_matrix *, const int64_t *, int64_t, const int64_t *,
                         int64_t, double *) noexcept nogil
        void weighted_gram(const bit_matrix *, const int64_t *, int64_t, const int64_t *,
                           int64_t, const double *, int, double *) noexcept nogil
        void add_effects(const bit_matrix *, const int64_t *, const double *, int64_t,
                         double *) noexcept nogil
        double logistic_terms(const double *, const double *, const uint64_t *, int64_t,
                              double *, double *) noexcept nogil
        void pack_sites(const row_groups *, const uint64_t *, const uint64_t *, int64_t, int,
                        uint64_t *, uint64_t *) noexcept nogil
        int64_t list_site(const row_groups *, const uint64_t *, uint16_t *, int32_t *,
                          uint16_t *) noexcept nogil
        void turn_columns(const row_groups *, const uint64_t **, void *) noexcept nogil
        int64_t run_bytes(const row_groups *) noexcept nogil
        void scan_run(const row_groups *, const turned_run *, const listed_sites *, int64_t,
                      double, shortlist *, void *) noexcept nogil

    int available_backends(const backend **out)


HELD_MARKERS = HELD_TILES * TILE  # the most that a call to `Shortlist.scan` needs to be quick

cdef const backend *table[4]
cdef int n_backends = available_backends(table)
cdef const backend *kernels = table[0]


def backends():
    """The instruction sets that this processor runs, best first."""
    return [table[i].name.decode() for i in range(n_backends)]


def current_backend():
    return kernels.name.decode()


def use_backend(name):
    global kernels
    if name not in backends():
        raise ValueError(f"back end {name!r} is not available here; choose from {backends()}")
    kernels = table[<int>backends().index(name)]


if os.environ.get("CMENET_BACKEND"):
    use_backend(os.environ["CMENET_BACKEND"])


cdef int require(bint condition) except -1:
    if not condition:
        raise ValueError("a kernel was given arrays of the wrong shape")
    return 0


cdef aligned_words(int64_t count):
    """Uninitialised uint32 that start on a cache line."""
    cdef uint32_t[::1] view
    raw = np.empty(count + 16, np.uint32)
    view = raw
    cdef int64_t skip = (-<size_t>&view[0] & 63) // 4
    return raw[skip:skip + count]


def logistic_terms(const double[::1] y, const double[::1] eta, const uint64_t[::1] mask,
                   double[::1] residual, double[::1] weights):
    """Sets the residuals and weights, and returns the summed loss, of the rows in `mask`."""
    cdef int64_t n = y.shape[0]
    cdef double loss
    require(0 < n == eta.shape[0] == residual.shape[0] == weights.shape[0])
    require(mask.shape[0] == (n + 63) // 64)
    with nogil:
        loss = kernels.logistic_terms(&y[0], &eta[0], &mask[0], n, &residual[0], &weights[0])
    return loss


cdef class Columns:
    """The -1/0/+1 columns of effects, on the rows in `mask`.

    `row_of` maps markers to rows of `bits`, where only some markers are at hand.
    """

    cdef bit_matrix x
    cdef object arrays

    def __init__(self, const uint64_t[:, ::1] bits, const uint64_t[::1] mask, int64_t n_rows,
                 const int64_t[::1] row_of=None):
        require(n_rows > 0 and bits.shape[1] == mask.shape[0] == (n_rows + 63) // 64)
        self.arrays = bits, mask, row_of
        self.x.bits, self.x.mask = &bits[0, 0], &mask[0]
        self.x.n_words, self.x.n_rows = mask.shape[0], n_rows
        self.x.row_of, self.x.n_markers = NULL, bits.shape[0]
        if row_of is not None:
            self.x.row_of, self.x.n_markers = &row_of[0], row_of.shape[0]

    cdef int check(self, const int64_t[::1] effects) except -1:
        cdef int64_t i, p = self.x.n_markers
        for i in range(effects.shape[0]):
            if not 0 <= effects[i] < p * (2 * p - 1):
                raise IndexError(f"there is no effect {effects[i]} among {p} markers")
        return 0

    def signed_pairs(self):
        """The effects that take their sign from an even row of the bits, and their support from the next."""
        sign = np.arange(0, self.x.n_markers - 1, 2)
        return self.x.n_markers + 2 * sign * self.x.n_markers

    def counts(self, const int64_t[::1] effects):
        """For each effect, the rows at +1 and at -1."""
        self.check(effects)
        result = np.zeros((effects.shape[0], 2), np.int64)
        cdef int64_t[:, ::1] out = result
        with nogil:
            kernels.effect_counts(&self.x, &effects[0], effects.shape[0], &out[0, 0])
        return result

    def inner(self, const int64_t[::1] effects, const double[:, ::1] vectors):
        """Each effect's inner product with each row of `vectors`."""
        self.check(effects)
        require(vectors.shape[1] == self.x.n_rows)
        result = np.zeros((effects.shape[0], vectors.shape[0]))
        cdef double[:, ::1] out = result
        with nogil:
            kernels.effect_sums(&self.x, &effects[0], effects.shape[0], &vectors[0, 0],
                                vectors.shape[0], &out[0, 0])
        return result

    def gram(self, const int64_t[::1] left, const int64_t[::1] right,
             const double[::1] weights=None, bint lower=False):
        """Inner products of two lists of effects. `lower` allows the upper triangle to be unset."""
        self.check(left)
        self.check(right)
        require(weights is None or weights.shape[0] == self.x.n_rows)
        require(not lower or left.shape[0] == right.shape[0])
        result = np.zeros((left.shape[0], right.shape[0]))
        cdef double[:, ::1] out = result
        with nogil:
            if weights is None:
                kernels.effect_gram(&self.x, &left[0], left.shape[0], &right[0],
                                    right.shape[0], &out[0, 0])
            else:
                kernels.weighted_gram(&self.x, &left[0], left.shape[0], &right[0],
                                      right.shape[0], &weights[0], lower, &out[0, 0])
        return result

    def add(self, const int64_t[::1] effects, const double[::1] coef, double[::1] out):
        """Adds the effects' columns, times `coef`, to `out`."""
        self.check(effects)
        require(coef.shape[0] == effects.shape[0] and out.shape[0] == self.x.n_rows)
        with nogil:
            kernels.add_effects(&self.x, &effects[0], &coef[0], effects.shape[0], &out[0])


cdef int64_t cut_lanes(const double[::1] rising, int64_t most_rows, double most_error,
                       int64_t[::1] ends) noexcept nogil:
    """Cuts lanes greedily until `ends` is full. Returns the rows that they cover.

    A lane's error goes with its range times its rows.
    """
    cdef int64_t lane, end = 0, first, high, middle
    for lane in range(ends.shape[0]):
        first, high = end, min(end + most_rows, rising.shape[0])
        while end < high:
            middle = high - 1 if end == first else (end + high) // 2
            if (rising[middle] - rising[first]) * (middle + 1 - first) <= most_error:
                end = middle + 1
            else:
                end, high = max(end, first + 1), middle
        ends[lane] = end
    return end


cdef void weigh_lanes(const double *wanted, word_weights *weights) noexcept nogil:
    """Comes as close to eight rising weights as a shared base and step allow."""
    cdef double base = rint((wanted[0] + wanted[7]) / 2)
    cdef double step = max(ceil((wanted[7] - wanted[0]) / 125), 1)
    cdef int lane
    weights.base[0] = weights.base[1] = <int16_t>base
    weights.step[0] = weights.step[1] = <int16_t>step
    for lane in range(8):
        weights.offsets[lane & 1][lane // 2] = <int8_t>min(max(rint((wanted[lane] - base) / step), -63), 63)


cdef class Lanes:
    """A residual cut into lanes. `order` lists the rows in use, by rising residual.

    The error bounds hold in any order, but are tight only in that one. `loop` is for tests.
    """

    cdef lane_plan plan
    cdef int64_t n_rows
    cdef int32_t[::1] source
    cdef uint8_t[::1] weights
    cdef float[::1] scales
    cdef double[::1] residual
    # By row: the residual, and its distance from its lane's weight.
    cdef double[:, ::1] by_row

    def __init__(self, residual, const int64_t[::1] order, int depth, loop="cheaper"):
        require(depth in (1, 3, 7, 15, 31) and order.shape[0] > 0)
        cdef lane_plan *plan = &self.plan
        cdef const double[::1] rising = residual[order]
        cdef int64_t full_lanes = (order.shape[0] + 8 * depth - 1) // (8 * depth)
        # A few spare lanes go to the tails, where a full lane would span a wide range.
        cdef int64_t n_groups = (full_lanes + full_lanes // 40 + 2 + 7) // 8
        cdef int64_t[::1] edges = np.zeros(8 * n_groups + 1, np.int64)
        self.n_rows = residual.shape[0]
        plan.loop = ["cheaper", "dense", "sparse"].index(loop)
        plan.depth, plan.n_used, plan.n_words = depth, order.shape[0], 2 * depth * n_groups
        plan.stride = (plan.n_words + 15) // 16 * 16
        plan.chunk_words = 64 // depth * 2 * depth
        plan.n_chunks = (plan.n_words + plan.chunk_words - 1) // plan.chunk_words
        self.source = np.full(32 * plan.stride, -1, np.int32)
        self.residual = np.zeros(32 * plan.stride)
        self.weights = np.zeros(n_groups * sizeof(word_weights), np.uint8)
        self.scales = np.zeros(plan.n_chunks, np.float32)
        self.by_row = np.zeros((2, self.n_rows))
        plan.source, plan.residual = &self.source[0], &self.residual[0]
        plan.weights, plan.scales = <word_weights *>&self.weights[0], &self.scales[0]
        with nogil:
            self.cut(rising, edges[1:])
            self.fill(rising, order, edges)

    def room(self, int64_t n_markers):
        """Memory for strips, as a row for each marker. One large piece is the quickest to get."""
        n_markers += -n_markers & (TILE - 1)
        return aligned_words(n_markers * self.plan.stride).reshape(n_markers, self.plan.stride)

    cdef void cut(self, const double[::1] rising, int64_t[::1] ends) noexcept nogil:
        """Makes the largest error of a lane as small as the number of lanes allows."""
        cdef double low = 0, high = 8 * self.plan.depth * fabs(rising[rising.shape[0] - 1] - rising[0])
        for _ in range(24):
            if cut_lanes(rising, 8 * self.plan.depth, (low + high) / 2, ends) == rising.shape[0]:
                high = (low + high) / 2
            else:
                low = (low + high) / 2
        if cut_lanes(rising, 8 * self.plan.depth, high, ends) < rising.shape[0]:  # not sorted
            cut_lanes(rising, 8 * self.plan.depth, INFINITY, ends)

    cdef void fill(self, const double[::1] rising, const int64_t[::1] order,
                   const int64_t[::1] edges) noexcept nogil:
        cdef int64_t n_lanes = edges.shape[0] - 1, last_row = rising.shape[0] - 1
        cdef int64_t chunk_lanes = 4 * self.plan.chunk_words // self.plan.depth
        cdef int64_t chunk, lane, rank, row, slot, first, last
        cdef word_weights *weights = <word_weights *>&self.weights[0]
        cdef double middles[8]
        cdef double scale, weight, slack
        # The kernel adds one float32 for each chunk.
        cdef double rounding = (self.plan.n_chunks + 8) * 2.4e-7
        for chunk in range(self.plan.n_chunks):
            first = min(edges[chunk * chunk_lanes], last_row)
            last = min(edges[min((chunk + 1) * chunk_lanes, n_lanes)], last_row)
            self.scales[chunk] = max(fabs(rising[first]), fabs(rising[last]), 1e-25) / 16000
        for lane in range(n_lanes):
            first, last, scale = edges[lane], edges[lane + 1], self.scales[lane // chunk_lanes]
            if first == last:
                break
            if lane % 8 == 0:
                for rank in range(8):
                    row = min((edges[lane + rank] + edges[lane + rank + 1]) // 2, last_row)
                    middles[rank] = min(max(rising[row] / scale, -16000), 16000)
                weights = <word_weights *>&self.weights[0] + lane // 8
                weigh_lanes(middles, weights)
            weight = weights.base[0] + weights.step[0] * weights.offsets[lane & 1][lane % 8 // 2]
            weight *= scale
            slack = rounding * fabs(weight)
            for rank in range(last - first):
                row = order[first + rank]
                slot = ((lane >> 3) * 2 * self.plan.depth + (rank >> 2)) * 32
                slot += (lane & 7) * 4 + (rank & 3)
                self.source[slot] = <int32_t>((row & ~511) + (row & 63) * 8 + (row >> 6 & 7))
                self.residual[slot] = self.by_row[0, row] = rising[first + rank]
                self.by_row[1, row] = fabs(rising[first + rank] - weight) + slack


cdef class Strip:
    """Markers with their rows in lane order.

    `roles` has a column for each marker: its number, its slope as a parent and as a condition,
    and its region. `margins` may be those of an earlier Strip of the same markers and lanes.
    `room` may give the memory, from `Lanes.room`.
    """

    cdef strip markers
    cdef Lanes lanes
    cdef uint32_t[::1] words
    cdef int32_t[:, :, ::1] terms
    cdef double[:, ::1] facts
    cdef readonly object main_scores, margins

    def __init__(self, Lanes lanes not None, const uint64_t[:, ::1] bits,
                 const uint64_t[::1] mask, roles, margins=None, room=None):
        cdef Columns columns = Columns(bits, mask, lanes.n_rows)
        cdef int64_t count = bits.shape[0], padded = (count + TILE - 1) // TILE * TILE
        cdef int64_t n = lanes.plan.n_used, stride = lanes.plan.stride, first, j, chunk
        cdef uint8_t[::1] flip
        cdef double[:, ::1] sums = np.zeros((count, 2))
        if margins is None:
            counts = columns.counts(np.arange(count, dtype=np.int64))
            flip = (counts[:, 0] > counts[:, 1]).view(np.uint8)
            with nogil:
                kernels.marker_sums(&columns.x, &flip[0], count, &lanes.by_row[0, 0], 2, &sums[0, 0])
            margins = np.hstack([counts, sums])
        require(margins.shape == (count, 4))
        self.margins, sums = margins, margins[:, 2:].copy()
        flip = (margins[:, 0] > margins[:, 1]).view(np.uint8)
        cdef const double[:, ::1] levels = margins
        cdef uint64_t[::1] scratch = aligned_words((bits.shape[1] + 7) // 8 * 1024 + 16).view(np.uint64)
        cdef uint64_t flips
        cdef double minor, drift
        facts = np.zeros((N_FACTS, padded))
        facts[5:7, count:] = np.inf
        facts[0, :count], facts[5:, :count] = roles[0], roles[1:]
        self.main_scores = np.zeros(count)
        cdef double[::1] scores = self.main_scores
        self.lanes, self.facts = lanes, facts
        self.words = (lanes.room(count) if room is None else room).reshape(-1)
        require(self.words.shape[0] >= padded * stride)
        self.terms = np.zeros((lanes.plan.n_chunks + 1, 2, padded), np.int32)
        self.markers = strip(&self.words[0], &self.terms[0, 0, 0], &self.facts[0, 0], padded, count)
        with nogil:
            for first in range(0, count, 64):
                flips = 0
                for j in range(first, min(first + 64, count)):
                    flips |= <uint64_t>flip[j] << (j - first)
                kernels.pack_lanes(&bits[first, 0], bits.shape[1], min(64, count - first), flips,
                                   &lanes.plan, &scratch[0], &self.words[first * stride])
            kernels.sum_terms(&lanes.plan, &self.words[0], padded, &self.terms[0, 0, 0])
            for j in range(count):
                minor, drift = levels[j, flip[j]], sums[j, 0]
                for chunk in range(lanes.plan.n_chunks):
                    drift -= <double>lanes.scales[chunk] * (self.terms[chunk, 0, j] + self.terms[chunk, 1, j])
                self.facts[1, j], self.facts[2, j], self.facts[3, j] = not flip[j], minor, sums[j, 0]
                # A subset errs most if it holds all the errors of one sign.
                self.facts[4, j] = (sums[j, 1] + fabs(drift)) / 2
                if minor > 0:
                    scores[j] = fabs(sums[j, 0]) / (minor * (n - minor)) ** 0.5


cdef class Shortlist:
    """The best CMEs, or pairs, of those scanned so far. One thread uses it at a time."""

    cdef shortlist best
    cdef double[::1] keys, region_keys
    cdef int64_t[::1] effects, region_effects
    cdef uint32_t[::1] memory

    def __init__(self, int64_t capacity, double floor, bint exact, int64_t n_regions,
                 int64_t n_markers, int64_t min_count):
        require(capacity > 0 and n_regions > 0)
        self.keys, self.effects = np.empty(capacity), np.empty(capacity, np.int64)
        self.region_keys, self.memory = np.zeros(n_regions), aligned_words(0)
        self.region_effects = np.full(n_regions, -1, np.int64)
        self.best = shortlist(&self.keys[0], &self.effects[0], 0, capacity, floor,
                              &self.region_keys[0], &self.region_effects[0], n_markers,
                              min_count, exact)

    def scan(self, list held, Strip b not None):
        """Offers the pairs of a held marker and one of `b`, which may be held too."""
        cdef strip strips[HELD_TILES]
        cdef Strip a
        cdef int64_t i, n_held = len(held), n_words = kernels.scan_bytes(&b.lanes.plan) // 4
        require(n_held <= HELD_TILES and None not in held)
        for i, a in enumerate(held):
            require(a.lanes is b.lanes)
            strips[i] = a.markers
        if self.memory.shape[0] < n_words:
            self.memory = aligned_words(n_words)
        with nogil:
            kernels.scan_strips(&b.lanes.plan, strips, n_held, &b.markers, &self.best,
                                &self.memory[0])

    def result(self):
        """The listed keys and effects, in no order; then each region's key and effect."""
        size = self.best.size
        return (np.asarray(self.keys)[:size], np.asarray(self.effects)[:size],
                np.asarray(self.region_keys), np.asarray(self.region_effects))


include "_pair_scan.pxi"
