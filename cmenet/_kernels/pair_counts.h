/* The counts behind the findings' scan: for each pair of sites, the rows of each group that both
 * hold, under each of their cuts.
 *
 * A run of sites is turned so that a line holds one row, with a column in each bit. The other site
 * of a pair is a list of its rows, and carry-save adders sum their lines. So a pair costs the
 * listed site's carriers, and its homozygotes come free: they are listed first. */
#define PARTS (LINE_BYTES / VECTOR_BYTES)
#define COUNT_PLANES 13 /* of a count up to GROUP_ROWS */

typedef struct {
    vec part[PARTS];
} ALIGNED line;

/* The column that `add_counts` makes of a bit of a line. */
INLINE int column_of_bit(int bit) { return ((bit & 7) * 4 + (bit >> 3 & 3)) * 16 + (bit >> 5); }

/* `columns` points to the bits of each, or is NULL. A group's lines are followed by one of zeros. */
KERNEL void turn_columns(const row_groups *groups, const uint64_t *const *columns, void *memory) {
    line *lines = memory;
    uint64_t squares[RUN_COLUMNS / 64][64][8] ALIGNED;
    for (int64_t start = 0; start < groups->n_words; start += 8) {
        int64_t width = smaller(8, groups->n_words - start);
        for (int bit = 0; bit < RUN_COLUMNS; bit++) {
            const uint64_t *from = columns[column_of_bit(bit)];
            uint64_t *to = squares[bit / 64][bit % 64];
            if (from && width == 8) {
                __builtin_prefetch(from + start + 16);
                memcpy(to, from + start, 64);
            } else
                for (int w = 0; w < 8; w++) to[w] = from && w < width ? from[start + w] : 0;
        }
        for (int i = 0; i < RUN_COLUMNS / 64; i++) transpose_bits(squares[i]);
        for (int64_t w = 0; w < width; w++)
            for (uint64_t left = groups->mask[start + w]; left; left &= left - 1) {
                int row = __builtin_ctzll(left);
                int32_t slot = groups->slots[64 * (start + w) + row];
                char *to = (char *)(lines + groups->starts[slot / GROUP_ROWS] + slot % GROUP_ROWS);
                for (int i = 0; i < RUN_COLUMNS / 64; i++) memcpy(to + 8 * i, &squares[i][row][w], 8);
            }
    }
    for (int64_t group = 0; group < groups->n_groups; group++)
        memset(lines + groups->starts[group + 1] - 1, 0, sizeof(line));
}

/* For each group: the rows of the narrow cut, and then the rest of the wide one, each padded to a
 * whole batch. Returns the entries written. `scratch` holds one for each line, and `ends` for each group. */
KERNEL int64_t list_site(const row_groups *groups, const uint64_t *wide, const uint64_t *narrow,
                         uint16_t *scratch, int64_t *ends, uint16_t *lengths, uint16_t *rows) {
    memcpy(ends, groups->starts, groups->n_groups * sizeof *ends);
    for (int cut = 0; cut < 2; cut++) {
        for (int64_t w = 0; w < groups->n_words; w++) {
            uint64_t inner = narrow ? narrow[w] : 0;
            for (uint64_t left = (cut ? wide[w] & ~inner : inner) & groups->mask[w]; left; left &= left - 1) {
                uint32_t slot = groups->slots[64 * w + __builtin_ctzll(left)];
                scratch[ends[slot / GROUP_ROWS]++] = (uint16_t)(slot % GROUP_ROWS * 8);
            }
        }
        for (int64_t group = 0; group < groups->n_groups; group++)
            lengths[2 * group + cut] = (uint16_t)(ends[group] - groups->starts[group] - (cut ? lengths[2 * group] : 0));
    }
    uint16_t *to = rows;
    for (int64_t group = 0; group < groups->n_groups; group++) {
        const uint16_t *from = scratch + groups->starts[group];
        uint16_t zeros = (uint16_t)((groups->starts[group + 1] - groups->starts[group] - 1) * 8);
        for (int cut = 0; cut < 2; cut++) {
            int length = lengths[2 * group + cut];
            memcpy(to, from, length * sizeof *to);
            for (from += length, to += length; length % LIST_BATCH; length++) *to++ = zeros;
        }
    }
    return to - rows;
}

/* Adds eight lines to three planes of a count, and gives the carry. */
INLINE void add_eight(line *restrict planes, const line *const *lines, line *restrict carry) {
#pragma GCC unroll 4
    for (int p = 0; p < PARTS; p++) {
        vec fours[2];
#pragma GCC unroll 2
        for (int i = 0; i < 2; i++) {
            vec twos[2];
#pragma GCC unroll 2
            for (int k = 0; k < 2; k++)
                twos[k] = full_add(&planes[0].part[p], lines[4 * i + 2 * k]->part[p], lines[4 * i + 2 * k + 1]->part[p]);
            fours[i] = full_add(&planes[1].part[p], twos[0], twos[1]);
        }
        carry->part[p] = full_add(&planes[2].part[p], fours[0], fours[1]);
    }
}

/* Adds the listed lines to the planes of their count. Returns the end of the list. */
INLINE const uint16_t *add_lines(line *restrict planes, const line *lines, const uint16_t *rows, int length) {
    line low[3] = {planes[0], planes[1], planes[2]}, eights[8], carry;
    for (int left = (length + LIST_BATCH - 1) / LIST_BATCH; left > 0; left -= 8) {
        const line *chosen[8];
        int n_batches = left < 8 ? left : 8;
#pragma GCC unroll 1
        for (int batch = 0; batch < n_batches; batch++, rows += LIST_BATCH) {
#pragma GCC unroll 8
            for (int i = 0; i < 8; i++) chosen[i] = (const line *)((const uint64_t *)lines + rows[i]);
            add_eight(low, chosen, eights + batch);
        }
        for (int batch = n_batches; batch < 8; batch++) eights[batch] = (line){0};
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++) chosen[i] = eights + i;
        add_eight(planes + 3, chosen, &carry);
#pragma GCC unroll 8
        for (int level = 6; level < COUNT_PLANES; level++)
#pragma GCC unroll 4
            for (int p = 0; p < PARTS; p++) {
                vec before = planes[level].part[p];
                planes[level].part[p] = before ^ carry.part[p];
                carry.part[p] &= before;
            }
    }
    planes[0] = low[0], planes[1] = low[1], planes[2] = low[2];
    return rows;
}

INLINE fvec load_floats(const float *from) { return (fvec)load(from); }

/* Adds the counts in the planes to the totals of each column. They are at most `most`. */
INLINE void add_counts(const line *planes, int most, float value, column_totals *restrict totals) {
    for (int p = 0; p < PARTS; p++) {
        vec low[8], high[8] = {{0}};
#pragma GCC unroll 8
        for (int level = 0; level < 8; level++) low[level] = planes[level].part[p];
        transpose_octets(low);
        if (most > UINT8_MAX) {
#pragma GCC unroll 8
            for (int level = 8; level < COUNT_PLANES; level++) high[level - 8] = planes[level].part[p];
            transpose_octets(high);
        }
        for (int t = 0; t < 8; t++) {
            vec halves[2] = {(low[t] & 0x00FF00FF) | (high[t] & 0x00FF00FF) << 8,
                             (low[t] >> 8 & 0x00FF00FF) | (high[t] & 0xFF00FF00)};
#pragma GCC unroll 4
            for (int byte = 0; byte < 4; byte++) {
                int at = (4 * t + byte) * 16 + p * LANES;
                vec whole = byte < 2 ? halves[byte] & 0xFFFF : halves[byte - 2] >> 16;
                fvec count = __builtin_convertvector((ivec)whole, fvec);
                store(totals->of[COUNT] + at, (vec)(load_floats(totals->of[COUNT] + at) + count));
                store(totals->of[SUM] + at, (vec)(load_floats(totals->of[SUM] + at) + value * count));
                store(totals->of[SQUARES] + at, (vec)(load_floats(totals->of[SQUARES] + at) + value * value * count));
            }
        }
    }
}

/* The totals of `count` listed sites, from `first` on, under their wide and their narrow cut. The
 * sites take each group in turn, so that its lines stay in the cache. */
KERNEL __attribute__((noinline)) void total_listed(const row_groups *groups, const line *lines, const listed_sites *listed,
                                                   int64_t first, int count, column_totals (*totals)[2]) {
    const uint16_t *rows[LISTED_AT_ONCE];
    for (int j = 0; j < count; j++) rows[j] = listed->rows + listed->starts[first + j];
    memset(totals, 0, count * sizeof *totals);
    for (int64_t group = 0; group < groups->n_groups; group++)
        for (int j = 0; j < count; j++) {
            const uint16_t *lengths = listed->lengths + 2 * ((first + j) * groups->n_groups + group);
            line planes[COUNT_PLANES] = {0};
            for (int i = 0; i < 4; i++) __builtin_prefetch(rows[(j + 1) % count] + 32 * i);
#pragma GCC unroll 1
            for (int cut = 0, most = 0; cut < 2; cut++) {
                rows[j] = add_lines(planes, lines + groups->starts[group], rows[j], lengths[cut]);
                if (most += lengths[cut]) add_counts(planes, most, groups->values[group], &totals[j][cut ? WIDE : NARROW]);
            }
        }
}
