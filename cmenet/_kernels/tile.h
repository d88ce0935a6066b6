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
                      const word_weights *weights) {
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

/* What the pairs of a tile need of one chunk. The pointers are to the tile's first markers. */
typedef struct {
    const uint32_t *a, *b;
    const int32_t *either, *both;
    const word_weights *weights, *end;
    int64_t stride;
    float scale;
} chunk_view;

INLINE void add_chunk(const chunk_view *chunk, int depth, int j, int k, tile *restrict t) {
    const uint32_t *x = chunk->a + (j & -GROUP) * chunk->stride + (j & (GROUP - 1));
    const uint32_t *y = chunk->b + (k & -GROUP) * chunk->stride + (k & (GROUP - 1));
    lane_totals totals[A_BLOCK] = {{{0}, {0}}};
    for (const word_weights *w = chunk->weights; w < chunk->end; w++, x += depth * STEP, y += depth * STEP)
        add_group(totals, x, y, depth, w);
    ivec both = (ivec)load(chunk->both + k);
    EACH_A(i) {
        fvec weighted = __builtin_convertvector(both + chunk->either[j + i] - totals[i].weighted, fvec);
        store(&t->sums[j + i][k], (vec)((fvec)load(&t->sums[j + i][k]) + chunk->scale * weighted));
        store(&t->counts[j + i][k], load(&t->counts[j + i][k]) - (vec)plain_total(&totals[i]));
    }
}

INLINE void fill_at_depth(const lane_plan *plan, int depth, const strip *a, int64_t j0, int n_a,
                          const strip *b, int64_t k0, int n_b, tile *t) {
    int diagonal = a->lanes == b->lanes && j0 == k0;
    for (int64_t number = 0, start = 0, end; number < plan->n_chunks; number++, start = end) {
        end = smaller(start + plan->chunk_words, plan->n_words);
        chunk_view chunk = {words_of(plan, a->lanes, j0) + start * GROUP,
                            words_of(plan, b->lanes, k0) + start * GROUP,
                            a->terms + (number * N_TERMS + TERM_EITHER) * a->padded + j0,
                            b->terms + (number * N_TERMS + TERM_BOTH) * b->padded + k0,
                            plan->weights + start / (2 * depth),
                            plan->weights + end / (2 * depth),
                            plan->stride,
                            plan->scales[number]};
        /* The next chunk is fetched two words at a time; all at once, it would stall the loop. */
        int64_t ahead = (end - start) * GROUP;
        int64_t last = (smaller(end + plan->chunk_words, plan->n_words) - start) * GROUP;
        for (int k = 0; k < n_b; k += LANES)
            for (int j = 0, n_j = diagonal ? smaller(n_a, k + LANES) : n_a; j < n_j; j += A_BLOCK) {
                for (int group = 0; ahead < last && group < TILE; group += GROUP)
                    for (int word = 0; word < STEP; word += GROUP) {
                        __builtin_prefetch(chunk.a + ahead + group * chunk.stride + word, 0, 2);
                        __builtin_prefetch(chunk.b + ahead + group * chunk.stride + word, 0, 2);
                    }
                ahead += STEP;
                add_chunk(&chunk, depth, j, k, t);
            }
    }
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
