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
