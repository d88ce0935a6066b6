/* NEON, which every 64-bit ARM processor has. */
#if defined(__aarch64__)
#include <arm_neon.h>

#define BACKEND neon_backend
#define BACKEND_NAME "neon"
#define TARGET
#define VECTOR_BYTES 16
#define A_BLOCK 2
#define ADDER_OPERATIONS 3
#include "vectors.h"

#include "plain_masks.h"

INLINE vec choose(vec mask, vec if_set, vec if_clear) {
    return (vec)vbslq_u32((uint32x4_t)mask, (uint32x4_t)if_set, (uint32x4_t)if_clear);
}

INLINE vec majority_not(vec a, vec b, vec c) { return choose(b ^ c, b, a); }

INLINE vec full_add(vec *sum, vec a, vec b) {
    vec differ = a ^ b, carry = choose(differ, *sum, a);
    *sum ^= differ;
    return carry;
}

INLINE vec zip_low(vec a, vec b) { return (vec)vzip1q_u8((uint8x16_t)a, (uint8x16_t)b); }

INLINE vec zip_high(vec a, vec b) { return (vec)vzip2q_u8((uint8x16_t)a, (uint8x16_t)b); }

INLINE vec nibble_counts(vec v, int shift) { return (vec)vcntq_u8((uint8x16_t)(v & 0x0F0F0F0F)) << shift; }

INLINE hvec multiply_bytes(vec v, vec w) {
    int8x16_t x = (int8x16_t)v, y = (int8x16_t)w;
    return (hvec)vpaddq_s16(vmull_s8(vget_low_s8(x), vget_low_s8(y)), vmull_high_s8(x, y));
}

INLINE hvec add_bytes(vec v) { return (hvec)vpaddlq_u8((uint8x16_t)v); }

INLINE ivec multiply_halves(vec v, vec w) {
    int16x8_t x = (int16x8_t)v, y = (int16x8_t)w;
    return (ivec)vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y));
}

#include "backend.h"
#endif
