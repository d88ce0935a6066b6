/* Puts the rows of 64 markers in lane order: transpose, gather whole rows, transpose back. */

/* `scratch` holds a word for each row, rounded up to 512, and eight more.
 * Bit j of `flip` inverts marker j. */
KERNEL void pack_lanes(const uint64_t *bits, int64_t n_words, int64_t count, uint64_t flip,
                       const lane_plan *plan, uint64_t *scratch, uint32_t *lanes) {
    uint64_t *rows = scratch + 8; /* the padding, at slot -1, reads zeros */
    rows[-1] = 0;
    for (int64_t start = 0; start < n_words; start += BLOCK_WORDS) {
        uint64_t(*squares)[64][8] = (uint64_t(*)[64][8])(rows + 64 * start);
        int64_t width = smaller(BLOCK_WORDS, n_words - start), n_squares = (width + 7) / 8;
        if (width % 8 || count < 64) memset(squares, 0, n_squares * sizeof *squares);
        for (int64_t j = 0; j < count; j++) {
            const uint64_t *from = bits + j * n_words + start;
            uint64_t turn = 0 - (flip >> j & 1);
            prefetch_next_block(from, n_words - start);
            int64_t w = 0;
            for (; w + VECTOR_WORDS <= width; w += VECTOR_WORDS)
                store(&squares[w / 8][j][w % 8], load(from + w) ^ (uint32_t)turn);
            for (; w < width; w++) squares[w / 8][j][w % 8] = from[w] ^ turn;
        }
        for (int64_t i = 0; i < n_squares; i++) transpose_bits(squares[i]);
    }
    for (int64_t start = 0; start < plan->stride; start += 16)
        gather_rows(rows, plan->source + 32 * start, plan->stride, lanes + start * GROUP);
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

INLINE vec splat_word(const void *from) {
    uint32_t word;
    memcpy(&word, from, sizeof word);
    return splat(word);
}

INLINE void add_lanes(lane_totals *totals, lane_counts counts, const word_weights *weights) {
    hvec plain = add_bytes(counts.low + counts.high);
    hvec offset = multiply_bytes(counts.low, splat_word(weights->offsets[0])) +
                  multiply_bytes(counts.high, splat_word(weights->offsets[1]));
    totals->plain += (vec)plain;
    totals->weighted += multiply_halves((vec)offset, splat_word(weights->step)) +
                        multiply_halves((vec)plain, splat_word(weights->base));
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
            const word_weights *weights = plan->weights + start / (2 * plan->depth);
            lane_totals totals[N_TERMS] = {{{0}, {0}}};
            for (; start < end; start += 2 * plan->depth, weights++) {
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
