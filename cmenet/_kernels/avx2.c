/* AVX2 with FMA. */
#if defined(__x86_64__)
#include <immintrin.h>

#define BACKEND avx2_backend
#define BACKEND_NAME "avx2"
#define TARGET __attribute__((target("avx2,fma,popcnt")))
#define VECTOR_BYTES 32
#define A_BLOCK 2
#include "vectors.h"

#include "plain_logic.h"
#include "plain_masks.h"

INLINE vec zip_low(vec a, vec b) { return (vec)_mm256_unpacklo_epi8((__m256i)a, (__m256i)b); }

INLINE vec zip_high(vec a, vec b) { return (vec)_mm256_unpackhi_epi8((__m256i)a, (__m256i)b); }

INLINE vec nibble_counts(vec v, int shift) {
    vec table = (vec){0x02010100, 0x03020201, 0x03020201, 0x04030302,
                      0x02010100, 0x03020201, 0x03020201, 0x04030302} << shift;
    return (vec)_mm256_shuffle_epi8((__m256i)table, (__m256i)(v & 0x0F0F0F0F));
}

INLINE hvec multiply_bytes(vec v, vec w) { return (hvec)_mm256_maddubs_epi16((__m256i)v, (__m256i)w); }

INLINE hvec add_bytes(vec v) { return multiply_bytes(v, splat(0x01010101)); }

INLINE ivec multiply_halves(vec v, vec w) { return (ivec)_mm256_madd_epi16((__m256i)v, (__m256i)w); }

#include "backend.h"
#endif
