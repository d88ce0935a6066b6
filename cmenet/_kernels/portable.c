/* No intrinsics: any little-endian processor. */
#define BACKEND portable_backend
#define BACKEND_NAME "portable"
#define TARGET
#define VECTOR_BYTES 16
#define A_BLOCK 1
#include "vectors.h"

#include "plain_logic.h"
#include "plain_masks.h"

INLINE vec nibble_counts(vec v, int shift) {
    v -= v >> 1 & 0x55555555;
    return ((v & 0x03030303) + (v >> 2 & 0x03030303)) << shift;
}

INLINE ivec multiply_halves(vec v, vec w) {
    return (ivec)(v & 0xFFFF) * ((ivec)(w << 16) >> 16) + (ivec)(v >> 16) * ((ivec)w >> 16);
}

#include "backend.h"
