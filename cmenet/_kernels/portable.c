/* No intrinsics: any little-endian processor. */
#define BACKEND portable_backend
#define BACKEND_NAME "portable"
#define TARGET
#define VECTOR_BYTES 16
#define A_BLOCK 1
#include "vectors.h"

#include "plain_logic.h"
#include "plain_masks.h"

INLINE vec zip_from(vec a, vec b, int first) {
    typedef uint8_t bvec __attribute__((vector_size(VECTOR_BYTES)));
    bvec both = {0};
#pragma GCC unroll 8
    for (int i = 0; i < 8; i++) both[2 * i] = ((bvec)a)[first + i], both[2 * i + 1] = ((bvec)b)[first + i];
    return (vec)both;
}

INLINE vec zip_low(vec a, vec b) { return zip_from(a, b, 0); }

INLINE vec zip_high(vec a, vec b) { return zip_from(a, b, 8); }

INLINE vec nibble_counts(vec v, int shift) {
    v -= v >> 1 & 0x55555555;
    return ((v & 0x03030303) + (v >> 2 & 0x03030303)) << shift;
}

INLINE hvec multiply_bytes(vec v, vec w) {
    typedef int16_t svec __attribute__((vector_size(VECTOR_BYTES)));
    return ((hvec)v & 0xFF) * (hvec)((svec)((hvec)w << 8) >> 8) + ((hvec)v >> 8) * (hvec)((svec)w >> 8);
}

INLINE hvec add_bytes(vec v) { return ((hvec)v & 0xFF) + ((hvec)v >> 8); }

INLINE ivec multiply_halves(vec v, vec w) {
    return ((ivec)(v << 16) >> 16) * ((ivec)(w << 16) >> 16) + ((ivec)v >> 16) * ((ivec)w >> 16);
}

#include "backend.h"
