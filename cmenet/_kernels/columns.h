/* Products with the columns of chosen effects. Every kernel adds to `out`.
 * Rows are taken a block at a time, so that what is reused stays in the first-level cache. */
#define BLOCK_WORDS 32
#define BLOCK_ROWS (64 * BLOCK_WORDS)
#define ALIGNED __attribute__((aligned(64)))

typedef struct {
    const uint64_t *parent, *condition;
    uint64_t flip; /* turns the condition's bits into the support */
} column;

INLINE const uint64_t *marker_bits(const bit_matrix *x, int64_t marker) {
    return x->bits + (x->row_of ? x->row_of[marker] : marker) * x->n_words;
}

INLINE column find_column(const bit_matrix *x, int64_t effect) {
    int64_t p = x->n_markers;
    if (effect < p) return (column){marker_bits(x, effect), x->mask, 0};
    int64_t pair = (effect - p) >> 1, j = pair / (p - 1), k = pair % (p - 1);
    return (column){marker_bits(x, j), marker_bits(x, k + (k >= j)), 0 - (uint64_t)((effect - p) & 1)};
}

INLINE void form_signs(const bit_matrix *x, column c, int64_t start, int64_t n_words,
                       uint64_t *restrict plus, uint64_t *restrict minus) {
    for (int64_t w = 0; w < n_words; w++) {
        uint64_t support = (c.condition[start + w] ^ c.flip) & x->mask[start + w];
        plus[w] = support & c.parent[start + w];
        minus[w] = support & ~c.parent[start + w];
    }
}

INLINE void prefetch_words(const uint64_t *words, int64_t n_words) {
    for (int64_t w = 0; w < n_words; w += 8) __builtin_prefetch(words + w);
}

INLINE void prefetch_effect(const bit_matrix *x, int64_t effect, int64_t start, int64_t n_words) {
    if (x->n_words <= BLOCK_WORDS) return;
    column c = find_column(x, effect);
    prefetch_words(c.parent + start, n_words);
    prefetch_words(c.condition + start, n_words);
}

/* Copies a block of a vector, with zeros past the last row. Returns the rows copied. */
INLINE int64_t copy_block(const bit_matrix *x, const double *vector, int64_t start, int64_t n_words,
                          double *block) {
    int64_t rows = smaller(64 * n_words, x->n_rows - 64 * start);
    memcpy(block, vector + 64 * start, rows * sizeof(double));
    memset(block + rows, 0, (64 * n_words - rows) * sizeof(double));
    return rows;
}

/* out[marker][vector]: sums over the rows where a marker's bit, flipped if asked, is set. */
KERNEL void marker_sums(const bit_matrix *x, const uint8_t *flip, int64_t count,
                        const double *vectors, int64_t n_vectors, double *out) {
    double block[BLOCK_ROWS] ALIGNED;
    uint64_t rows[BLOCK_WORDS] ALIGNED;
    for (int64_t start = 0; start < x->n_words; start += BLOCK_WORDS) {
        int64_t n_words = smaller(BLOCK_WORDS, x->n_words - start);
        for (int64_t v = 0; v < n_vectors; v++) {
            copy_block(x, vectors + v * x->n_rows, start, n_words, block);
            for (int64_t j = 0; j < count; j++) {
                const uint64_t *bits = marker_bits(x, j) + start;
                prefetch_words(marker_bits(x, smaller(j + 2, count - 1)) + start, n_words);
                for (int64_t w = 0; w < n_words; w++)
                    rows[w] = (bits[w] ^ (0 - (uint64_t)flip[j])) & x->mask[start + w];
                out[j * n_vectors + v] += masked_sum(rows, block, n_words);
            }
        }
    }
}

INLINE double signed_sum(const bit_matrix *x, int64_t effect, int64_t start, int64_t n_words,
                         const double *block) {
    uint64_t plus[BLOCK_WORDS] ALIGNED, minus[BLOCK_WORDS] ALIGNED;
    form_signs(x, find_column(x, effect), start, n_words, plus, minus);
    return masked_sum(plus, block, n_words) - masked_sum(minus, block, n_words);
}

INLINE void signed_add(const bit_matrix *x, int64_t effect, double value, int64_t start,
                       int64_t n_words, double *block) {
    uint64_t plus[BLOCK_WORDS] ALIGNED, minus[BLOCK_WORDS] ALIGNED;
    form_signs(x, find_column(x, effect), start, n_words, plus, minus);
    masked_add(plus, value, block, n_words);
    masked_add(minus, -value, block, n_words);
}

/* out[effect][vector]: inner products. */
KERNEL void effect_sums(const bit_matrix *x, const int64_t *effects, int64_t count,
                        const double *vectors, int64_t n_vectors, double *out) {
    double block[BLOCK_ROWS] ALIGNED;
    for (int64_t start = 0; start < x->n_words; start += BLOCK_WORDS) {
        int64_t n_words = smaller(BLOCK_WORDS, x->n_words - start);
        for (int64_t v = 0; v < n_vectors; v++) {
            copy_block(x, vectors + v * x->n_rows, start, n_words, block);
            for (int64_t e = 0; e < count; e++) {
                prefetch_effect(x, effects[smaller(e + 1, count - 1)], start, n_words);
                out[e * n_vectors + v] += signed_sum(x, effects[e], start, n_words, block);
            }
        }
    }
}

/* out[row]: fitted values. */
KERNEL void add_effects(const bit_matrix *x, const int64_t *effects, const double *coef,
                        int64_t count, double *out) {
    double block[BLOCK_ROWS] ALIGNED;
    for (int64_t start = 0; start < x->n_words; start += BLOCK_WORDS) {
        int64_t n_words = smaller(BLOCK_WORDS, x->n_words - start);
        int64_t rows = copy_block(x, out, start, n_words, block);
        for (int64_t e = 0; e < count; e++) signed_add(x, effects[e], coef[e], start, n_words, block);
        memcpy(out + 64 * start, block, rows * sizeof(double));
    }
}

/* out[left][right]: inner products under row weights; only right <= left if `lower`. */
KERNEL void weighted_gram(const bit_matrix *x, const int64_t *left, int64_t n_left,
                          const int64_t *right, int64_t n_right, const double *weights, int lower,
                          double *out) {
    double block[BLOCK_ROWS] ALIGNED;
    for (int64_t start = 0; start < x->n_words; start += BLOCK_WORDS) {
        int64_t n_words = smaller(BLOCK_WORDS, x->n_words - start);
        int64_t rows = smaller(64 * n_words, x->n_rows - 64 * start);
        for (int64_t a = 0; a < n_left; a++) {
            memset(block, 0, 64 * n_words * sizeof(double));
            signed_add(x, left[a], 1.0, start, n_words, block);
            for (int64_t i = 0; i < rows; i++) block[i] *= weights[64 * start + i];
            for (int64_t b = 0; b < (lower ? a + 1 : n_right); b++)
                out[a * n_right + b] += signed_sum(x, right[b], start, n_words, block);
        }
    }
}

#define GRAM_WORDS 48 /* few enough vectors that a byte cannot overflow */
#define GRAM_BATCH 24

typedef struct {
    uint64_t support[GRAM_WORDS], sign[GRAM_WORDS];
} ALIGNED column_block;

INLINE void form_block(const bit_matrix *x, int64_t effect, int64_t start, int64_t n_words,
                       column_block *restrict block) {
    column c = find_column(x, effect);
    for (int64_t w = 0; w < n_words; w++) {
        block->support[w] = (c.condition[start + w] ^ c.flip) & x->mask[start + w];
        block->sign[w] = c.parent[start + w];
    }
}

INLINE vec byte_counts(vec v) { return nibble_counts(v, 0) + nibble_counts(v >> 4, 0); }

INLINE ivec widen_bytes(vec v) {
    return multiply_halves((v & 0x00FF00FF) + (vec)((hvec)v >> 8), splat(0x00010001));
}

INLINE int32_t lane_sum(ivec v) {
    int32_t lanes[LANES], sum = 0;
    memcpy(lanes, &v, sizeof lanes);
    for (int lane = 0; lane < LANES; lane++) sum += lanes[lane];
    return sum;
}

/* out[effect]: the rows at +1 and the rows at -1. */
KERNEL void effect_counts(const bit_matrix *x, const int64_t *effects, int64_t count, int64_t *out) {
    for (int64_t e = 0; e < count; e++) {
        column c = find_column(x, effects[e]);
        ivec wide_plus = {0}, wide_all = {0};
        int64_t w = 0;
        for (; w + VECTOR_WORDS <= x->n_words; w += VECTOR_WORDS) {
            vec support = (load(c.condition + w) ^ (uint32_t)c.flip) & load(x->mask + w);
            wide_all += widen_bytes(byte_counts(support));
            wide_plus += widen_bytes(byte_counts(support & load(c.parent + w)));
        }
        int64_t plus = lane_sum(wide_plus), all = lane_sum(wide_all);
        for (; w < x->n_words; w++) {
            uint64_t support = (c.condition[w] ^ c.flip) & x->mask[w];
            all += __builtin_popcountll(support);
            plus += __builtin_popcountll(support & c.parent[w]);
        }
        out[2 * e] += plus;
        out[2 * e + 1] += all - plus;
    }
}

INLINE int64_t block_product(const column_block *a, const column_block *b, int64_t n_words) {
    int64_t total = 0, w = 0;
    if (n_words >= VECTOR_WORDS) {
        vec shared = {0}, opposed = {0};
        for (; w + VECTOR_WORDS <= n_words; w += VECTOR_WORDS) {
            vec both = load(a->support + w) & load(b->support + w);
            shared += byte_counts(both);
            opposed += byte_counts(both & (load(a->sign + w) ^ load(b->sign + w)));
        }
        total = lane_sum(widen_bytes(shared) - 2 * widen_bytes(opposed));
    }
    for (; w < n_words; w++) {
        uint64_t both = a->support[w] & b->support[w];
        total += __builtin_popcountll(both) - 2 * __builtin_popcountll(both & (a->sign[w] ^ b->sign[w]));
    }
    return total;
}

/* out[left][right]: exact inner products. */
KERNEL void effect_gram(const bit_matrix *x, const int64_t *left, int64_t n_left,
                        const int64_t *right, int64_t n_right, double *out) {
    column_block batch[GRAM_BATCH], other;
    for (int64_t first = 0; first < n_left; first += GRAM_BATCH) {
        int64_t count = smaller(GRAM_BATCH, n_left - first);
        for (int64_t start = 0; start < x->n_words; start += GRAM_WORDS) {
            int64_t n_words = smaller(GRAM_WORDS, x->n_words - start);
            for (int64_t a = 0; a < count; a++) form_block(x, left[first + a], start, n_words, batch + a);
            for (int64_t b = 0; b < n_right; b++) {
                prefetch_effect(x, right[smaller(b + 1, n_right - 1)], start, n_words);
                form_block(x, right[b], start, n_words, &other);
                for (int64_t a = 0; a < count; a++)
                    out[(first + a) * n_right + b] += (double)block_product(batch + a, &other, n_words);
            }
        }
    }
}
