/* For instruction sets with no mask registers. A table turns four bits into masks. */

#define BIT_MASK(i, bit) (0 - (uint64_t)((i) >> (bit) & 1))
#define NIBBLE(i) {BIT_MASK(i, 0), BIT_MASK(i, 1), BIT_MASK(i, 2), BIT_MASK(i, 3)}
#define NIBBLES(i) NIBBLE(i), NIBBLE(i + 1), NIBBLE(i + 2), NIBBLE(i + 3)
static const uint64_t nibble_masks[16][4]
    __attribute__((aligned(32))) = {NIBBLES(0), NIBBLES(4), NIBBLES(8), NIBBLES(12)};

INLINE vec mask_at(uint64_t word, int bit) {
    return load(&nibble_masks[word >> (bit & ~3) & 15][bit & 3]);
}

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

INLINE void masked_sums(row_set *sets, int count, const double *values, int64_t n_words, double *sums) {
    for (int i = 0; i < count; i++) sums[i] = masked_sum(sets[i], values, n_words);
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
