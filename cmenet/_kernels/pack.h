/* Puts the rows of 64 markers in lane order: transpose, gather whole rows, transpose back. */

/* Transposes eight 64 x 64 bit matrices at once; m[i][s] is row i of matrix s. */
INLINE void transpose_bits(uint64_t (*m)[8]) {
    uint64_t keep = 0x00000000FFFFFFFFu;
#pragma GCC unroll 6
    for (int step = 32; step; step >>= 1, keep ^= keep << step)
        for (int i = 0; i < 64; i = (i + step + 1) & ~step)
            for (int s = 0; s < 8; s += VECTOR_WORDS) {
                wvec low = (wvec)load(&m[i][s]), high = (wvec)load(&m[i + step][s]);
                wvec swap = (low >> step ^ high) & keep;
                low ^= swap << step;
                high ^= swap;
                memcpy(&m[i][s], &low, sizeof low);
                memcpy(&m[i + step][s], &high, sizeof high);
            }
}

/* `scratch` holds a word for each row, rounded up to 512. Bit j of `flip` inverts marker j. */
KERNEL void pack_lanes(const uint64_t *bits, int64_t n_words, int64_t count, uint64_t flip,
                       const lane_plan *plan, uint64_t *scratch, uint32_t *lanes) {
    uint64_t block[64][8] ALIGNED;
    for (int64_t start = 0; start < n_words; start += 8) {
        int64_t width = smaller(8, n_words - start);
        if (width < 8 || count < 64) memset(block, 0, sizeof block);
        for (int64_t j = 0; j < count; j++) {
            __builtin_prefetch(bits + j * n_words + smaller(start + 32, n_words - 1), 0, 2);
            if (width == 8) memcpy(block[j], bits + j * n_words + start, 64);
            else memcpy(block[j], bits + j * n_words + start, 8 * width);
        }
        transpose_bits(block);
        memcpy(scratch + 64 * start, block, sizeof block);
    }
    for (int64_t start = 0; start < plan->stride; start += 16) {
        const int32_t *source = plan->source + 32 * start;
        for (int s = 0; s < 8; s++)
            for (int i = 0; i < 64; i++) {
                int32_t slot = source[64 * s + i];
                block[i][s] = slot < 0 ? 0 : scratch[slot] ^ flip;
            }
        transpose_bits(block);
        for (int j = 0; j < 64; j++) {
            uint32_t *to = lanes + (j / GROUP * plan->stride + start) * GROUP + j % GROUP;
            for (int s = 0; s < 8; s++) {
                to[2 * s * GROUP] = (uint32_t)(block[j][s] >> 32);
                to[(2 * s + 1) * GROUP] = (uint32_t)(block[j][s] >> 32 ^ block[j][s]);
            }
        }
    }
}

INLINE const uint32_t *words_of(const lane_plan *plan, const uint32_t *lanes, int64_t j) {
    return lanes + (j & -GROUP) * plan->stride + (j & (GROUP - 1));
}

/* A count for each lane: a byte for each low nibble, and one for each high nibble. */
typedef struct {
    vec low, high;
} lane_counts;

INLINE void count_plane(lane_counts *counts, vec plane, int shift) {
    counts->low += nibble_counts(plane, shift);
    counts->high += nibble_counts(plane >> 4, shift);
}

typedef struct {
    ivec weighted;
    vec plain; /* in 16-bit halves */
} lane_totals;

INLINE ivec weigh(vec halves, const int16_t *weights) {
    uint32_t pair;
    memcpy(&pair, weights, sizeof pair);
    return multiply_halves(halves, splat(pair));
}

INLINE void add_lanes(lane_totals *totals, lane_counts counts, const int16_t *weights) {
    vec both = counts.low + counts.high;
    vec even = both & 0x00FF00FF, odd = (vec)((hvec)both >> 8);
    totals->plain += even + odd;
    totals->weighted += weigh(even, weights) + weigh(odd, weights + 2) +
                        weigh(counts.high & 0x00FF00FF, weights + 4) +
                        weigh((vec)((hvec)counts.high >> 8), weights + 6);
}

INLINE ivec plain_total(const lane_totals *totals) {
    return multiply_halves(totals->plain, splat(0x00010001));
}

/* The one-marker terms of the identity in tile.h. `terms` starts at zero. */
KERNEL void sum_terms(const lane_plan *plan, const uint32_t *lanes, int64_t padded, int32_t *terms) {
    for (int64_t j = 0; j < padded; j += LANES)
        for (int64_t chunk = 0; chunk < plan->n_chunks; chunk++) {
            int64_t start = chunk * plan->chunk_words;
            int64_t end = smaller(start + plan->chunk_words, plan->n_words);
            const uint32_t *words = words_of(plan, lanes, j) + start * GROUP;
            const int16_t *weights = plan->weights + 4 * start / plan->depth;
            lane_totals totals[N_TERMS] = {{{0}, {0}}};
            for (; start < end; start += 2 * plan->depth, weights += 8) {
                lane_counts either = {{0}, {0}}, both = {{0}, {0}};
                for (int d = 0; d < plan->depth; d++, words += 2 * GROUP) {
                    count_plane(&either, load(words) | load(words + GROUP), 0);
                    count_plane(&both, load(words) & ~load(words + GROUP), 0);
                }
                add_lanes(&totals[TERM_EITHER], either, weights);
                add_lanes(&totals[TERM_BOTH], both, weights);
            }
            for (int term = 0; term < N_TERMS; term++) {
                int32_t *counts = terms + (plan->n_chunks * N_TERMS + term) * padded + j;
                ivec count = (ivec)load(counts) + plain_total(&totals[term]);
                memcpy(counts, &count, sizeof count);
                memcpy(terms + (chunk * N_TERMS + term) * padded + j, &totals[term].weighted, sizeof count);
            }
        }
}
