# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
"""Moves calls into and within bit planes: bit i of word w is row 64 w + i."""

import numpy as np

from libc.stdint cimport int8_t, int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy


cdef extern from * nogil:
    int __builtin_popcountll(unsigned long long)


def count_bits(const uint64_t[:, ::1] bits):
    """The set bits of each row."""
    result = np.zeros(bits.shape[0], np.int64)
    cdef int64_t[::1] out = result
    cdef int64_t j, w
    cdef uint64_t v, total
    with nogil:
        for j in range(bits.shape[0]):
            total = 0
            # Shifts and adds, which vectorise on any processor.
            for w in range(bits.shape[1]):
                v = bits[j, w]
                v -= v >> 1 & 0x5555555555555555ULL
                v = (v & 0x3333333333333333ULL) + (v >> 2 & 0x3333333333333333ULL)
                v = (v + (v >> 4)) & 0x0F0F0F0F0F0F0F0FULL
                v += v >> 8
                v += v >> 16
                total += (v + (v >> 32)) & 127
            out[j] = total
    return result


def cut_planes(const uint64_t[:, :] firsts, const uint64_t[:, :] seconds, const int64_t[::1] rows, tables,
               int64_t n_rows, uint64_t[:, :, :] out):
    """Sets out[j, k] to the bits of row rows[j] of the planes, under tables[j, k]. A table gives the level
    of: the first allele alone, both, the second alone, and neither."""
    cdef const uint64_t[:, :, :] masks = -np.asarray(tables, bool).astype(np.uint64)
    cdef int64_t j, k, w, n_words = (n_rows + 63) // 64, count = rows.shape[0]
    if not (masks.shape[0] == out.shape[0] == count and masks.shape[1] == out.shape[1] and masks.shape[2] == 4
            and firsts.shape[1] == seconds.shape[1] == out.shape[2] == n_words):
        raise ValueError("the table does not fit the planes")
    if count and not 0 <= np.min(rows) <= np.max(rows) < min(firsts.shape[0], seconds.shape[0]):
        raise IndexError("there is no such variant")
    if n_words > 1 and out.strides[2] != sizeof(uint64_t):
        raise ValueError("the words of a result must lie together")
    if n_words > 1 and not firsts.strides[1] == seconds.strides[1] == sizeof(uint64_t):
        firsts, seconds = np.array(firsts, order="C"), np.array(seconds, order="C")
    cdef const uint64_t *first
    cdef const uint64_t *second
    cdef uint64_t *bits
    cdef uint64_t only_first, both, only_second, neither
    with nogil:
        for j in range(count if n_words else 0):
            first, second = &firsts[rows[j], 0], &seconds[rows[j], 0]
            for k in range(masks.shape[1]):
                only_first, both, bits = masks[j, k, 0], masks[j, k, 1], &out[j, k, 0]
                only_second, neither = masks[j, k, 2], masks[j, k, 3]
                for w in range(n_words):
                    bits[w] = (first[w] & (only_first ^ second[w] & (both ^ only_first))
                               | ~first[w] & (neither ^ second[w] & (only_second ^ neither)))
                bits[n_words - 1] &= ~<uint64_t>0 >> (-n_rows & 63)


def apply_truth_table(planes, table, int64_t n_rows):
    """The markers' bits, from their planes and a table for each."""
    bits = np.empty(planes.shape[1:], np.uint64)
    cut_planes(*planes, np.arange(len(bits)), np.asarray(table)[:, None], n_rows, bits[:, None])
    return bits


def select_rows(const uint64_t[:, ::1] bits, const uint64_t[::1] mask):
    """Keeps the bits that `mask` marks, and closes the gaps."""
    if bits.shape[1] != mask.shape[0]:
        raise ValueError("the mask does not fit the bits")
    cdef int64_t n_words = mask.shape[0], j, w, stage, shift
    cdef uint64_t[:, ::1] movers = np.empty((n_words, 6), np.uint64)
    cdef int64_t[::1] offset = np.zeros(n_words + 1, np.int64)
    cdef uint64_t kept, gaps, odd, v, moving
    # A kept bit moves down by the gaps below it, one binary digit of that distance a stage.
    for w in range(n_words):
        kept = mask[w]
        offset[w + 1] = offset[w] + __builtin_popcountll(kept)
        gaps = ~kept << 1
        for stage in range(6):
            odd = gaps
            for shift in range(6):
                odd ^= odd << (1 << shift)
            moving = movers[w, stage] = odd & kept
            kept = kept ^ moving | moving >> (1 << stage)
            gaps &= ~odd
    result = np.zeros((bits.shape[0], (offset[n_words] + 63) // 64), np.uint64)
    cdef uint64_t[:, ::1] out = result
    with nogil:
        for j in range(bits.shape[0]):
            for w in range(n_words):
                v = bits[j, w] & mask[w]
                if v == 0:
                    continue
                for stage in range(6):
                    moving = v & movers[w, stage]
                    v = v ^ moving | moving >> (1 << stage)
                shift = offset[w] & 63
                out[j, offset[w] >> 6] |= v << shift
                if shift and v >> (64 - shift):
                    out[j, (offset[w] >> 6) + 1] |= v >> (64 - shift)
    return result


cdef inline uint64_t even_bits(uint64_t v) noexcept nogil:
    v &= 0x5555555555555555ULL
    v = (v | v >> 1) & 0x3333333333333333ULL
    v = (v | v >> 2) & 0x0F0F0F0F0F0F0F0FULL
    v = (v | v >> 4) & 0x00FF00FF00FF00FFULL
    v = (v | v >> 8) & 0x0000FFFF0000FFFFULL
    return (v | v >> 16) & 0xFFFFFFFFULL


def bed_planes(const uint8_t[:, ::1] records, int64_t n_rows):
    """Who carries A1 and who carries A2, from the records of a PLINK 1 bed file.

    Two bits a sample: 0 is A1/A1, 1 is missing, 2 is A1/A2 and 3 is A2/A2.
    """
    if n_rows < 1 or records.shape[1] != (n_rows + 3) // 4:
        raise ValueError("the records do not fit the number of samples")
    cdef int64_t n_words = (n_rows + 63) // 64, j, w
    result = np.empty((2, records.shape[0], n_words), np.uint64)
    cdef uint64_t[:, :, ::1] out = result
    cdef uint64_t[::1] record = np.zeros(2 * n_words, np.uint64)
    cdef uint64_t last = ~0ULL >> (-n_rows & 63)
    cdef uint64_t *first
    cdef uint64_t *second
    with nogil:
        for j in range(records.shape[0]):
            memcpy(&record[0], &records[j, 0], records.shape[1])
            first, second = &out[0, j, 0], &out[1, j, 0]
            for w in range(n_words):
                first[w] = ~(even_bits(record[2 * w]) | even_bits(record[2 * w + 1]) << 32)
                second[w] = even_bits(record[2 * w] >> 1) | even_bits(record[2 * w + 1] >> 1) << 32
            first[n_words - 1] &= last
            second[n_words - 1] &= last
    return result


def take_rows(const uint64_t[:, ::1] bits, const int64_t[::1] rows):
    """The bits of these rows, in their order."""
    cdef int64_t j, w, i, n = rows.shape[0]
    cdef uint64_t word
    if n and not 0 <= np.min(rows) <= np.max(rows) < 64 * bits.shape[1]:
        raise IndexError("there is no such row")
    result = np.empty((bits.shape[0], (n + 63) // 64), np.uint64)
    cdef uint64_t[:, ::1] out = result
    with nogil:
        for j in range(bits.shape[0]):
            for w in range(out.shape[1]):
                word = 0
                for i in range(64 * w, min(64 * w + 64, n)):
                    word |= (bits[j, rows[i] >> 6] >> (rows[i] & 63) & 1) << (i & 63)
                out[j, w] = word
    return result


def hard_calls(const float[::1] dosages, double threshold):
    """The nearest count, or -1 for NaN, -2 if it is further than `threshold`, and -3 outside 0 to 2.

    Then the number of -2, and whether any dosage has a fraction. Dosages are rounded to 1/16384
    first, as in PLINK 2.
    """
    result = np.empty(dosages.shape[0], np.int8)
    cdef int8_t[::1] out = result
    cdef int32_t most = <int32_t>(threshold * 16384 + 1e-9), units, count, fractions = 0
    cdef int32_t n_uncertain = 0
    cdef const float *given = &dosages[0]
    cdef int8_t *calls = &out[0]
    cdef int64_t i, n = dosages.shape[0]
    cdef float dosage
    with nogil:
        for i in range(n):
            # Written without branches, so that it vectorises. Rounded probabilities may sum to 1.005.
            dosage = given[i] if given[i] > 0 else <float>0
            dosage = dosage if dosage < 2 else <float>2
            units = <int32_t>(dosage * <float>16384 + <float>0.5)
            count = (units + 8192) >> 14
            units -= count << 14
            fractions |= units
            count = count if (units <= most) & (-units <= most) else -2
            n_uncertain += count == -2
            count = count if (given[i] >= <float>-0.01) & (given[i] <= <float>2.01) else -3
            calls[i] = <int8_t>(count if given[i] == given[i] else -1)
    return result, n_uncertain, fractions != 0
