/* The hot loop. For each pair of markers it counts the rows where both are at their minor level,
 * and sums the lanes' weights over those rows.
 *
 * A vector holds one word of several markers b; the word of marker a is broadcast. Two rows of a
 * lane cost one bit, by Winograd's inner-product identity:
 *
 *     a1 b1 + a2 b2 = (a1 | a2) + (b1 & b2) - f,   f = majority(a2 ^ b2, a1 ^ a2, ~(b1 ^ b2))
 *
 * The first two terms belong to one marker each and are summed when a strip is packed. Carry-save
 * adders squeeze up to 31 words of f into five bit planes, so that only those need a popcount. */
typedef struct {
    float sums[TILE][TILE];
    int32_t counts[TILE][TILE];
} ALIGNED tile;

#define EACH_A(i) _Pragma("GCC unroll 4") for (int i = 0; i < A_BLOCK; i++)
#define STEP (2 * GROUP) /* from one pair of words to the next */

typedef struct {
    vec of[A_BLOCK];
} plane;

INLINE plane shortfall(const uint32_t *a, const uint32_t *b) {
    vec second = load(b), differ = load(b + GROUP);
    plane f;
    EACH_A(i) f.of[i] = majority_not(second ^ splat(a[i]), splat(a[GROUP + i]), differ);
    return f;
}

/* Adds n words of f to the planes, lowest first, and returns the carry out of them. */
#define add_1(planes, a, b) shortfall(a, b)
#define DEFINE_ADD(name, half, n_half, level)                                     \
    INLINE plane name(plane *planes, const uint32_t *a, const uint32_t *b) {      \
        plane first = half(planes, a, b);                                         \
        plane second = half(planes, a + n_half * STEP, b + n_half * STEP);        \
        EACH_A(i) first.of[i] = full_add(&planes[level].of[i], first.of[i], second.of[i]); \
        return first;                                                             \
    }
DEFINE_ADD(add_2, add_1, 1, 0)
DEFINE_ADD(add_4, add_2, 2, 1)
DEFINE_ADD(add_8, add_4, 4, 2)
DEFINE_ADD(add_16, add_8, 8, 3)

/* Counts f over each lane: at most 4 * 31. */
INLINE void add_group(lane_totals *totals, const uint32_t *a, const uint32_t *b, int depth,
                      const int16_t *weights) {
    plane planes[5];
    planes[0] = shortfall(a, b);
    if (depth >= 3) planes[1] = add_2(planes, a + STEP, b + STEP);
    if (depth >= 7) planes[2] = add_4(planes, a + 3 * STEP, b + 3 * STEP);
    if (depth >= 15) planes[3] = add_8(planes, a + 7 * STEP, b + 7 * STEP);
    if (depth >= 31) planes[4] = add_16(planes, a + 15 * STEP, b + 15 * STEP);
    EACH_A(i) {
        lane_counts counts = {{0}, {0}};
#pragma GCC unroll 5
        for (int level = 0; depth >> level; level++) count_plane(&counts, planes[level].of[i], level);
        add_lanes(&totals[i], counts, weights);
    }
}

INLINE void add_chunk(const lane_plan *plan, int64_t chunk, int depth, const strip *a, int64_t j,
                      const strip *b, int64_t k, float *sums, int32_t *counts) {
    int64_t start = chunk * plan->chunk_words;
    int64_t n_words = smaller(plan->chunk_words, plan->n_words - start);
    const uint32_t *x = words_of(plan, a->lanes, j) + start * GROUP, *end = x + n_words * GROUP;
    const uint32_t *y = words_of(plan, b->lanes, k) + start * GROUP;
    const int16_t *weights = plan->weights + 4 * start / depth;
    lane_totals totals[A_BLOCK] = {{{0}, {0}}};
    for (; x < end; x += depth * STEP, y += depth * STEP, weights += 8)
        add_group(totals, x, y, depth, weights);
    const int32_t *either = a->terms + chunk * N_TERMS * a->padded + j;
    const int32_t *both = b->terms + (chunk * N_TERMS + TERM_BOTH) * b->padded + k;
    EACH_A(i) {
        ivec weighted = (ivec)load(both) + either[i] - totals[i].weighted;
        fvec sum = (fvec)load(sums + i * TILE) + plan->scales[chunk] * __builtin_convertvector(weighted, fvec);
        ivec count = (ivec)load(counts + i * TILE) - plain_total(&totals[i]);
        memcpy(sums + i * TILE, &sum, sizeof sum);
        memcpy(counts + i * TILE, &count, sizeof count);
    }
}

INLINE void fill_at_depth(const lane_plan *plan, int depth, const strip *a, int64_t j0, int n_a,
                          const strip *b, int64_t k0, int n_b, tile *t) {
    int diagonal = a->lanes == b->lanes && j0 == k0;
    for (int64_t chunk = 0; chunk < plan->n_chunks; chunk++)
        for (int k = 0; k < n_b; k += LANES)
            for (int j = 0; j < (diagonal ? smaller(n_a, k + LANES) : n_a); j += A_BLOCK)
                add_chunk(plan, chunk, depth, a, j0 + j, b, k0 + k, &t->sums[j][k], &t->counts[j][k]);
}

KERNEL __attribute__((noinline)) void fill_tile(const lane_plan *plan, const strip *a, int64_t j0, int n_a,
                                                const strip *b, int64_t k0, int n_b, tile *t) {
    const int32_t *either = a->terms + plan->n_chunks * N_TERMS * a->padded + j0;
    const int32_t *both = b->terms + (plan->n_chunks * N_TERMS + TERM_BOTH) * b->padded + k0;
    for (int j = 0; j < (n_a + A_BLOCK - 1) / A_BLOCK * A_BLOCK; j++)
        for (int k = 0; k < TILE; k++) {
            t->sums[j][k] = 0;
            t->counts[j][k] = either[j] + both[k];
        }
    switch (plan->depth) {
    case 1: fill_at_depth(plan, 1, a, j0, n_a, b, k0, n_b, t); break;
    case 3: fill_at_depth(plan, 3, a, j0, n_a, b, k0, n_b, t); break;
    case 7: fill_at_depth(plan, 7, a, j0, n_a, b, k0, n_b, t); break;
    case 15: fill_at_depth(plan, 15, a, j0, n_a, b, k0, n_b, t); break;
    default: fill_at_depth(plan, 31, a, j0, n_a, b, k0, n_b, t);
    }
}
