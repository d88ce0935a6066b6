/* AVX-512 F, BW, DQ and VL: every processor with AVX-512 since Skylake. */
#if defined(__x86_64__)
#include <immintrin.h>

#define BACKEND avx512_backend
#define BACKEND_NAME "avx512"
#define TARGET __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,fma,popcnt")))
#define VECTOR_BYTES 64
#define A_BLOCK 4
#define ADDER_OPERATIONS 2
#include "vectors.h"

/* The first operand is overwritten, so it is the one that is needed no more. */
#define LOGIC(a, b, c, table) \
    (vec) _mm512_ternarylogic_epi32((__m512i)(a), (__m512i)(b), (__m512i)(c), (table) & 0xFF)
enum { A = 0xF0, B = 0xCC, C = 0xAA };

INLINE vec majority_not(vec a, vec b, vec c) { return LOGIC(a, c, b, (A & C) | ((A | C) & ~B)); }

INLINE vec full_add(vec *sum, vec a, vec b) {
    *sum = LOGIC(*sum, a, b, A ^ B ^ C);
    return LOGIC(a, b, *sum, (A & B) | ((A ^ B) & ~C));
}

INLINE vec zip_low(vec a, vec b) { return (vec)_mm512_unpacklo_epi8((__m512i)a, (__m512i)b); }

INLINE vec zip_high(vec a, vec b) { return (vec)_mm512_unpackhi_epi8((__m512i)a, (__m512i)b); }

INLINE vec nibble_counts(vec v, int shift) {
    __m512i table = _mm512_set4_epi32(0x04030302 << shift, 0x03020201 << shift, 0x03020201 << shift,
                                      0x02010100 << shift);
    return (vec)_mm512_shuffle_epi8(table, (__m512i)(v & 0x0F0F0F0F));
}

INLINE hvec multiply_bytes(vec v, vec w) { return (hvec)_mm512_maddubs_epi16((__m512i)v, (__m512i)w); }

INLINE hvec add_bytes(vec v) { return multiply_bytes(v, splat(0x01010101)); }

INLINE ivec multiply_halves(vec v, vec w) { return (ivec)_mm512_madd_epi16((__m512i)v, (__m512i)w); }

/* A test is one micro-operation; loading a mask register is three. */
INLINE __mmask8 byte_mask(uint64_t word, int byte) {
    return _mm512_test_epi64_mask(_mm512_set1_epi64(word),
                                  (__m512i)((wvec){1, 2, 4, 8, 16, 32, 64, 128} << 8 * byte));
}

INLINE double masked_sum(const uint64_t *bits, const double *values, int64_t n_words) {
    __m512d sums[8] = {{0}};
    for (int64_t w = 0; w < n_words; w++, values += 64) {
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++)
            sums[i] = _mm512_mask_add_pd(sums[i], byte_mask(bits[w], i), sums[i],
                                         _mm512_loadu_pd(values + 8 * i));
    }
    return _mm512_reduce_add_pd(((sums[0] + sums[1]) + (sums[2] + sums[3])) +
                                ((sums[4] + sums[5]) + (sums[6] + sums[7])));
}

/* Transposes the 128-bit blocks of four vectors, and writes the results `step` apart. */
INLINE void transpose_blocks(const __m512i *from, __m512i *to, int step) {
    for (int odd = 0; odd < 2; odd++) {
        __m512i front = odd ? _mm512_shuffle_i64x2(from[0], from[1], 0xDD) : _mm512_shuffle_i64x2(from[0], from[1], 0x88);
        __m512i back = odd ? _mm512_shuffle_i64x2(from[2], from[3], 0xDD) : _mm512_shuffle_i64x2(from[2], from[3], 0x88);
        to[odd * step] = _mm512_shuffle_i64x2(front, back, 0x88);
        to[(odd + 2) * step] = _mm512_shuffle_i64x2(front, back, 0xDD);
    }
}

/* From eight words of each of eight sets, to a vector for each word. */
INLINE void interleave_sets(row_set *sets, int64_t start, __m512i *words) {
    __m512i even[4], odd[4];
    for (int i = 0; i < 4; i++) {
        __m512i one = (__m512i)load(sets[2 * i] + start), other = (__m512i)load(sets[2 * i + 1] + start);
        even[i] = _mm512_unpacklo_epi64(one, other), odd[i] = _mm512_unpackhi_epi64(one, other);
    }
    transpose_blocks(even, words, 2);
    transpose_blocks(odd, words + 1, 2);
}

/* Two registers hold the sums of all subsets of four rows, and eight sets look theirs up at once. */
INLINE void look_up_sums(row_set *sets, int n_vectors, const double *values, int64_t n_words, double *sums) {
    __m512d totals[BATCH / 8] = {{0}};
    __m512i words[BATCH / 8][8];
    for (int64_t w = 0; w < n_words; w++) {
        if (w % 8 == 0)
            for (int v = 0; v < n_vectors; v++) interleave_sets(sets + 8 * v, w, words[v]);
        wvec shift = {0};
#pragma GCC unroll 1 /* or GCC looks everything up first, and runs out of registers */
        for (const double *end = values + 64; values < end; values += 4, shift += 4) {
            __m512d low = _mm512_maskz_mov_pd(0xAA, _mm512_set1_pd(values[0]));
            low = _mm512_mask_add_pd(low, 0xCC, low, _mm512_set1_pd(values[1]));
            low = _mm512_mask_add_pd(low, 0xF0, low, _mm512_set1_pd(values[2]));
            __m512d high = low + values[3];
#pragma GCC unroll 8
            for (int v = 0; v < n_vectors; v++)
                totals[v] += _mm512_permutex2var_pd(low, (__m512i)((wvec)words[v][w % 8] >> shift), high);
        }
    }
    for (int v = 0; v < n_vectors; v++) _mm512_storeu_pd(sums + 8 * v, totals[v]);
}

KERNEL __attribute__((noinline)) void masked_sums(row_set *sets, int count, const double *values,
                                                  int64_t n_words, double *sums) {
    if (count <= 16) look_up_sums(sets, 2, values, n_words, sums);
    else if (count <= 32) look_up_sums(sets, 4, values, n_words, sums);
    else look_up_sums(sets, 8, values, n_words, sums);
}

INLINE void masked_add(const uint64_t *bits, double value, double *out, int64_t n_words) {
    __m512d values = _mm512_set1_pd(value);
    for (int64_t w = 0; w < n_words; w++, out += 64) {
        uint64_t word = bits[w];
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++) {
            __m512d old = _mm512_loadu_pd(out + 8 * i);
            _mm512_storeu_pd(out + 8 * i, _mm512_mask_add_pd(old, byte_mask(word, i), old, values));
        }
    }
}

/* One word of each of 64 markers. A row serves as a mask, and adds its bit to a byte of each. */
INLINE void gather_word(const uint64_t *rows, const int32_t *source, __m512i *groups) {
    __m512i bytes[4] = {{0}}, quarters[4], halves[4];
#pragma GCC unroll 32
    for (int i = 0; i < 32; i++)
        bytes[i / 8] = _mm512_mask_add_epi8(bytes[i / 8], rows[source[i]], bytes[i / 8],
                                            _mm512_set1_epi8((char)(1 << i % 8)));
    for (int i = 0; i < 4; i += 2) {
        halves[i] = _mm512_unpacklo_epi8(bytes[i], bytes[i + 1]);
        halves[i + 1] = _mm512_unpackhi_epi8(bytes[i], bytes[i + 1]);
    }
    for (int i = 0; i < 2; i++) {
        quarters[2 * i] = _mm512_unpacklo_epi16(halves[i], halves[i + 2]);
        quarters[2 * i + 1] = _mm512_unpackhi_epi16(halves[i], halves[i + 2]);
    }
    transpose_blocks(quarters, groups, 1);
}

INLINE void gather_rows(const uint64_t *rows, const int32_t *source, int64_t stride, uint32_t *lanes) {
    for (int pair = 0; pair < 8; pair++, source += 64, lanes += 2 * GROUP) {
        __m512i first[4], second[4];
        gather_word(rows, source, first);
        gather_word(rows, source + 32, second);
        for (int group = 0; group < 4; group++) {
            store(lanes + group * stride * GROUP, (vec)second[group]);
            store(lanes + (group * stride + 1) * GROUP, (vec)(first[group] ^ second[group]));
        }
    }
}

#include "backend.h"
#endif
