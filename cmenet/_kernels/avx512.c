/* AVX-512 F, BW, DQ and VL: every processor with AVX-512 since Skylake. */
#if defined(__x86_64__)
#include <immintrin.h>

#define BACKEND avx512_backend
#define BACKEND_NAME "avx512"
#define TARGET __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,fma,popcnt")))
#define VECTOR_BYTES 64
#define A_BLOCK 4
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

INLINE vec nibble_counts(vec v, int shift) {
    __m512i table = _mm512_set4_epi32(0x04030302 << shift, 0x03020201 << shift, 0x03020201 << shift,
                                      0x02010100 << shift);
    return (vec)_mm512_shuffle_epi8(table, (__m512i)(v & 0x0F0F0F0F));
}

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

#include "backend.h"
#endif
