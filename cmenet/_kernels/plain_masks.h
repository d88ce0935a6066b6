/* For instruction sets with no mask registers. A table turns eight bits into masks. */

#define BIT_MASK(i, bit) (0 - (uint64_t)((i) >> (bit) & 1))
#define FOUR_MASKS(i, bit) BIT_MASK(i, bit), BIT_MASK(i, bit + 1), BIT_MASK(i, bit + 2), BIT_MASK(i, bit + 3)
#define BYTE(i) {FOUR_MASKS(i, 0), FOUR_MASKS(i, 4)}
#define BYTES_4(i) BYTE(i), BYTE(i + 1), BYTE(i + 2), BYTE(i + 3)
#define BYTES_16(i) BYTES_4(i), BYTES_4(i + 4), BYTES_4(i + 8), BYTES_4(i + 12)
#define BYTES_64(i) BYTES_16(i), BYTES_16(i + 16), BYTES_16(i + 32), BYTES_16(i + 48)
static const uint64_t byte_masks[256][8] ALIGNED = {BYTES_64(0), BYTES_64(64), BYTES_64(128), BYTES_64(192)};

#define BYTE_VECTORS (8 / VECTOR_WORDS)

INLINE vec mask_at(uint64_t word, int bit) { return load(&byte_masks[word >> (bit & ~7) & 255][bit & 7]); }

INLINE double masked_sum(const uint64_t *bits, const double *values, int64_t n_words) {
    dvec sums[8] = {{0}};
    for (int64_t w = 0; w < n_words; w++, values += 64) {
#pragma GCC unroll 32
        for (int bit = 0; bit < 64; bit += VECTOR_WORDS)
            sums[bit / VECTOR_WORDS % 8] += (dvec)(load(values + bit) & mask_at(bits[w], bit));
    }
    dvec all = ((sums[0] + sums[1]) + (sums[2] + sums[3])) + ((sums[4] + sums[5]) + (sums[6] + sums[7]));
    double total = 0;
    for (int lane = 0; lane < VECTOR_WORDS; lane++) total += all[lane];
    return total;
}

/* A few sets at a time share the loads of the values. Those past `count` are summed in vain. */
INLINE void masked_sums(row_set *sets, int count, const double *values, int64_t n_words, double *sums) {
    for (int first = 0; first < count; first += VECTOR_WORDS) {
        dvec totals[VECTOR_WORDS][BYTE_VECTORS] = {{{0}}};
#pragma GCC unroll 2
        for (int64_t byte = 0; byte < 8 * n_words; byte++)
#pragma GCC unroll 4
            for (int set = 0; set < VECTOR_WORDS; set++) {
                const uint64_t *masks = byte_masks[((const uint8_t *)sets[first + set])[byte]];
#pragma GCC unroll 4
                for (int v = 0; v < BYTE_VECTORS; v++)
                    totals[set][v] += (dvec)(load(values + 8 * byte + v * VECTOR_WORDS) & load(masks + v * VECTOR_WORDS));
            }
        for (int set = 0; set < VECTOR_WORDS; set++) {
            for (int v = 1; v < BYTE_VECTORS; v++) totals[set][0] += totals[set][v];
            sums[first + set] = 0;
            for (int lane = 0; lane < VECTOR_WORDS; lane++) sums[first + set] += totals[set][0][lane];
        }
    }
}

INLINE void masked_add(const uint64_t *bits, double value, double *out, int64_t n_words) {
    vec values = (vec)((dvec){0} + value);
    for (int64_t w = 0; w < n_words; w++, out += 64) {
        uint64_t word = bits[w];
#pragma GCC unroll 32
        for (int bit = 0; bit < 64; bit += VECTOR_WORDS) {
            dvec sum = (dvec)load(out + bit) + (dvec)(values & mask_at(word, bit));
            memcpy(out + bit, &sum, sizeof sum);
        }
    }
}

/* A second table turns four rows of a column into -1, 0 and +1, by its rows at +1 and then those at -1. */
#define HAS_SIGN_TABLE
#define SIGN(i, row) (((i) >> (row) & 1) - ((i) >> (4 + (row)) & 1))
#define SIGNS(i) {SIGN(i, 0), SIGN(i, 1), SIGN(i, 2), SIGN(i, 3)}
#define SIGNS_4(i) SIGNS(i), SIGNS(i + 1), SIGNS(i + 2), SIGNS(i + 3)
#define SIGNS_16(i) SIGNS_4(i), SIGNS_4(i + 4), SIGNS_4(i + 8), SIGNS_4(i + 12)
#define SIGNS_64(i) SIGNS_16(i), SIGNS_16(i + 16), SIGNS_16(i + 32), SIGNS_16(i + 48)
static const double sign_table[256][4] ALIGNED = {SIGNS_64(0), SIGNS_64(64), SIGNS_64(128), SIGNS_64(192)};

#define NIBBLE_VECTORS (4 / VECTOR_WORDS)

/* Each column's two sets become its places in that table: for the low half of each byte, and for the high. */
INLINE void index_signs(row_set *sets, int count, int64_t n_words) {
    const uint64_t low = 0x0F0F0F0F0F0F0F0F;
    for (int e = 0; e < count; e++)
        for (int64_t w = 0; w < n_words; w++) {
            uint64_t plus = sets[2 * e][w], minus = sets[2 * e + 1][w];
            sets[2 * e][w] = (plus & low) | (minus & low) << 4;
            sets[2 * e + 1][w] = (plus >> 4 & low) | (minus & ~low);
        }
}

INLINE dvec signs_at(row_set *sets, int half, int64_t byte, int v) {
    return (dvec)load(sign_table[((const uint8_t *)sets[half])[byte]] + v * VECTOR_WORDS);
}

/* Each column's inner product with the values. Those past `count` are summed in vain. */
INLINE void signed_sums(row_set *sets, int count, const double *values, const uint64_t *mask, int64_t n_words, double *sums) {
    double used[BLOCK_ROWS] ALIGNED; /* a row that is not in use may hold anything */
    for (int64_t row = 0; row < 64 * n_words; row += VECTOR_WORDS)
        store(used + row, load(values + row) & mask_at(mask[row / 64], row % 64));
    for (int first = 0; first < count; first += VECTOR_WORDS) {
        dvec totals[VECTOR_WORDS][2][NIBBLE_VECTORS] = {{{{0}}}};
#pragma GCC unroll 2
        for (int64_t byte = 0; byte < 8 * n_words; byte++)
#pragma GCC unroll 8
            for (int i = 0; i < 2 * VECTOR_WORDS; i++)
#pragma GCC unroll 2
                for (int v = 0; v < NIBBLE_VECTORS; v++)
                    totals[i / 2][i % 2][v] += signs_at(sets + 2 * first, i, byte, v) *
                                               (dvec)load(used + 8 * byte + 4 * (i % 2) + v * VECTOR_WORDS);
        for (int e = 0; e < VECTOR_WORDS; e++) {
            dvec total = {0};
            for (int v = 0; v < NIBBLE_VECTORS; v++) total += totals[e][0][v] + totals[e][1][v];
            sums[first + e] = 0;
            for (int lane = 0; lane < VECTOR_WORDS; lane++) sums[first + e] += total[lane];
        }
    }
}

/* Adds the columns, times `coef`, in their order. Eight vectors of `out` stay in registers meanwhile. */
INLINE void signed_adds(row_set *sets, int count, const double *coef, double *out, int64_t n_words) {
    for (int64_t byte = 0; byte < 8 * n_words; byte += VECTOR_WORDS) {
        dvec totals[8];
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++) totals[i] = (dvec)load(out + 8 * byte + i * VECTOR_WORDS);
        for (int e = 0; e < count; e++)
#pragma GCC unroll 8
            for (int i = 0; i < 8; i++)
                totals[i] += coef[e] * signs_at(sets + 2 * e, i / NIBBLE_VECTORS % 2, byte + i / NIBBLE_VECTORS / 2, i % NIBBLE_VECTORS);
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++) store(out + 8 * byte + i * VECTOR_WORDS, (vec)totals[i]);
    }
}

INLINE void gather_rows(const uint64_t *rows, const int32_t *source, int64_t stride, uint32_t *lanes) {
    uint64_t block[64][8] ALIGNED;
    for (int s = 0; s < 8; s++)
        for (int i = 0; i < 64; i++) block[i][s] = rows[source[64 * s + i]];
    transpose_bits(block);
    for (int j = 0; j < 64; j++) {
        uint32_t *to = lanes + j / GROUP * stride * GROUP + j % GROUP;
        for (int s = 0; s < 8; s++) {
            to[2 * s * GROUP] = (uint32_t)(block[j][s] >> 32);
            to[(2 * s + 1) * GROUP] = (uint32_t)(block[j][s] >> 32 ^ block[j][s]);
        }
    }
}
