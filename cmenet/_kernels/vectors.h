/* Vector types of the back end's width, in the notation that GCC and Clang share. */
#include <math.h>
#include <string.h>

#include "kernels.h"

#define INLINE static inline __attribute__((always_inline)) TARGET
#define KERNEL static TARGET
#define LANES (VECTOR_BYTES / 4)
#define VECTOR_WORDS (VECTOR_BYTES / 8)
#define ALIGNED __attribute__((aligned(64)))

/* Rows are taken a block at a time, so that what is reused stays in the first-level cache. */
#define BLOCK_WORDS 32
#define BLOCK_ROWS (64 * BLOCK_WORDS)
#define BATCH 64 /* sets of rows that are summed together */
typedef uint64_t row_set[BLOCK_WORDS];

typedef uint32_t vec __attribute__((vector_size(VECTOR_BYTES)));
typedef int32_t ivec __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t hvec __attribute__((vector_size(VECTOR_BYTES)));
typedef float fvec __attribute__((vector_size(VECTOR_BYTES)));
typedef double dvec __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t wvec __attribute__((vector_size(VECTOR_BYTES)));

INLINE vec load(const void *from) {
    vec v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store(void *to, vec v) { memcpy(to, &v, sizeof v); }

INLINE vec splat(uint32_t value) { return (vec){0} + value; }

INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }

#include "transpose.h"
