/* The counts behind the findings' scan: for each pair of sites, the rows of each group that both
 * hold, under each of their cuts.
 *
 * A run of sites is turned so that a line holds one row, with a column in each bit. The other site
 * of a pair is a list of its rows, and carry-save adders sum their lines. So a pair costs the
 * listed site's carriers, and its homozygotes come free: they are listed first. */
#define PARTS (LINE_BYTES / VECTOR_BYTES)
#define COUNT_PLANES 16
#define LISTED_AT_ONCE 32 /* sites that take a piece in turn, while it is in the cache */

typedef struct {
    vec part[PARTS];
} ALIGNED line;

/* Of one list's rows in one group. Each word has two columns, half a block of 32 apart. */
typedef struct {
    uint32_t words[RUN_COLUMNS / 2];
} ALIGNED column_counts;

INLINE int count_of(const column_counts *counts, int column) {
    return counts->words[column / 32 * 16 + column % 16] >> (column & 16) & 0xFFFF;
}

/* The column that `take_counts` makes of a bit of a line. */
INLINE int column_of_bit(int bit) { return (bit & 7) * 64 + (bit >> 3 & 1) * 32 + (bit & 16) + (bit >> 5); }

/* `columns` points to the bits of each, or is NULL. A piece's lines are followed by one of zeros. */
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
                char *to = (char *)(lines + groups->starts[slot / PIECE_ROWS] + slot % PIECE_ROWS);
                for (int i = 0; i < RUN_COLUMNS / 64; i++) memcpy(to + 8 * i, &squares[i][row][w], 8);
            }
    }
    for (int64_t piece = 0; piece < groups->n_pieces; piece++)
        memset(lines + groups->starts[piece + 1] - 1, 0, sizeof(line));
}

/* For each piece: the rows of the narrow cut, and then the rest of the wide one, each padded to a
 * whole batch. Returns the entries written. `scratch` holds one for each line, and `ends` for each piece. */
KERNEL int64_t list_site(const row_groups *groups, const uint64_t *wide, const uint64_t *narrow,
                         uint16_t *scratch, int64_t *ends, uint16_t *lengths, uint16_t *rows) {
    memcpy(ends, groups->starts, groups->n_pieces * sizeof *ends);
    for (int cut = 0; cut < 2; cut++) {
        for (int64_t w = 0; w < groups->n_words; w++) {
            uint64_t inner = narrow ? narrow[w] : 0;
            for (uint64_t left = (cut ? wide[w] & ~inner : inner) & groups->mask[w]; left; left &= left - 1) {
                uint32_t slot = groups->slots[64 * w + __builtin_ctzll(left)];
                scratch[ends[slot / PIECE_ROWS]++] = (uint16_t)(slot % PIECE_ROWS * 8);
            }
        }
        for (int64_t piece = 0; piece < groups->n_pieces; piece++)
            lengths[2 * piece + cut] = (uint16_t)(ends[piece] - groups->starts[piece] - (cut ? lengths[2 * piece] : 0));
    }
    uint16_t *to = rows;
    for (int64_t piece = 0; piece < groups->n_pieces; piece++) {
        const uint16_t *from = scratch + groups->starts[piece];
        uint16_t zeros = (uint16_t)((groups->starts[piece + 1] - groups->starts[piece] - 1) * 8);
        for (int cut = 0; cut < 2; cut++) {
            int length = lengths[2 * piece + cut];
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

/* Adds the listed lines to the planes of their count, of which `n_planes` can be reached. Returns the
 * end of the list. */
KERNEL __attribute__((noinline)) const uint16_t *add_lines(line *restrict planes, int n_planes, const uint64_t *lines,
                                                           const uint16_t *rows, int length) {
    line low[3] = {planes[0], planes[1], planes[2]}, eights[8], carry;
    for (int left = (length + LIST_BATCH - 1) / LIST_BATCH; left > 0; left -= 8) {
        static const line zeros;
        const line *chosen[8], *carries[8];
        int n_batches = left < 8 ? left : 8;
#pragma GCC unroll 1
        for (int batch = 0; batch < n_batches; batch++, rows += LIST_BATCH) {
#pragma GCC unroll 8
            for (int i = 0; i < 8; i++) chosen[i] = (const line *)(lines + rows[i]);
            add_eight(low, chosen, eights + batch);
        }
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++) carries[i] = i < n_batches ? eights + i : &zeros;
        add_eight(planes + 3, carries, &carry);
        for (int level = 6; level < n_planes; level++)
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

INLINE void take_octet(line *planes, int p, vec *bytes) {
#pragma GCC unroll 8
    for (int level = 0; level < 8; level++) bytes[level] = planes[level].part[p], planes[level].part[p] = (vec){0};
    transpose_octets(bytes);
}

/* Turns the planes into counts, and leaves them at zero. */
INLINE void take_counts(line *planes, int is_high, column_counts *restrict counts) {
    for (int p = 0; p < PARTS; p++) {
        vec low[8], high[8];
        take_octet(planes, p, low);
        if (is_high) take_octet(planes + 8, p, high);
#pragma GCC unroll 8
        for (int t = 0; t < 8; t++) {
            vec top = is_high ? high[t] : (vec){0};
            store(counts->words + 32 * t + p * LANES, (low[t] & 0x00FF00FF) | (top & 0x00FF00FF) << 8);
            store(counts->words + 32 * t + 16 + p * LANES, (low[t] >> 8 & 0x00FF00FF) | (top & 0xFF00FF00));
        }
    }
}

/* For one listed site: its rows in the narrow cut, and the rest of those in the wide one. */
typedef struct {
    line planes[2][COUNT_PLANES];
    const uint16_t *rows, *lengths;
    int n_added[2], has_narrow;
} ALIGNED counter;

/* Fills `counts`, as [site][group][2]. The counters' planes start at zero. */
KERNEL __attribute__((noinline)) void count_listed(const row_groups *groups, const line *lines, counter *counters,
                                                   int n_sites, column_counts *counts) {
    for (int64_t group = 0; group < groups->n_groups; group++)
        for (int64_t piece = groups->first_piece[group], end = groups->first_piece[group + 1]; piece < end; piece++)
            for (counter *site = counters; site < counters + n_sites; site++) {
                for (int i = 0; i < 8 && site + 1 < counters + n_sites; i++) __builtin_prefetch(site[1].rows + 32 * i);
                for (int cut = 0; cut < 2; cut++) {
                    int length = *site->lengths++, most = site->n_added[cut] += length;
                    if (length)
                        site->rows = add_lines(site->planes[cut], 32 - __builtin_clz(most),
                                               (const uint64_t *)(lines + groups->starts[piece]), site->rows, length);
                    if (piece + 1 < end) continue;
                    column_counts *to = counts + ((site - counters) * groups->n_groups + group) * 2 + cut;
                    if (most > UINT8_MAX) take_counts(site->planes[cut], 1, to);
                    else if (most || cut || site->has_narrow) take_counts(site->planes[cut], 0, to);
                    site->n_added[cut] = 0;
                }
            }
}

/* The count and the sum of the values, for each column, within a site's wide and its narrow cut. */
INLINE void total_counts(const row_groups *groups, const column_counts *counts, int has_narrow, column_totals *totals) {
    for (int word = 0; word < RUN_COLUMNS / 2; word += LANES) {
        fvec of[2][2][2] = {{{{0}}}}; /* by list, half and total */
        for (int64_t group = 0; group < groups->n_groups; group++)
#pragma GCC unroll 2
            for (int cut = !has_narrow; cut < 2; cut++) {
                vec both = load(counts[2 * group + cut].words + word);
#pragma GCC unroll 2
                for (int half = 0; half < 2; half++) {
                    fvec count = __builtin_convertvector((ivec)(half ? both >> 16 : both & 0xFFFF), fvec);
                    of[cut][half][COUNT] += count;
                    of[cut][half][SUM] += groups->values[group] * count;
                }
            }
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++) {
            int half = i / 2, total = i % 2, column = word / 16 * 32 + word % 16 + 16 * half;
            store(totals[NARROW].of[total] + column, (vec)of[0][half][total]);
            store(totals[WIDE].of[total] + column, (vec)(of[0][half][total] + of[1][half][total]));
        }
    }
}
