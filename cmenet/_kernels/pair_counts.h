/* The counts behind the findings' scan: for each pair of sites, the rows of each group that both
 * hold, under each of their cuts.
 *
 * A run of sites is turned so that a line holds one row, with a column in each bit. The other site
 * of a pair is a list of its rows, and carry-save adders sum their lines. So a pair costs the
 * listed site's carriers, and its homozygotes come free: they are listed first. */
#define PARTS (LINE_BYTES / VECTOR_BYTES)
#define COUNT_PLANES 16
#define LISTED_AT_ONCE 64 /* sites that take a piece in turn, while it is in the cache */

typedef struct {
    vec part[PARTS];
} ALIGNED line;

/* Of one list's rows in one group. Each word has two columns, half a block of 32 apart. */
typedef struct {
    uint32_t words[RUN_COLUMNS / 2];
} ALIGNED column_counts;

INLINE void set_count(column_counts *counts, int column, int64_t count) {
    uint32_t *word = counts->words + column / 32 * 16 + column % 16;
    *word = (*word & 0xFFFF0000u >> (column & 16)) | (uint32_t)count << (column & 16);
}

INLINE int count_of(const column_counts *counts, int column) {
    return counts->words[column / 32 * 16 + column % 16] >> (column & 16) & 0xFFFF;
}

/* The column that `take_counts` makes of a bit of a line. */
INLINE int column_of_bit(int bit) { return (bit & 7) * 64 + (bit >> 3 & 1) * 32 + (bit & 16) + (bit >> 5); }

/* Eight words, of which `from` has so many. It may be NULL. */
INLINE void take_words(uint64_t *to, const uint64_t *from, int64_t count) {
    if (from && count == 8) {
        __builtin_prefetch(from + 16);
        memcpy(to, from, 64);
    } else
        for (int w = 0; w < 8; w++) to[w] = from && w < count ? from[w] : 0;
}

/* `columns` points to the bits of each, or is NULL. A piece's lines are followed by one of zeros. */
KERNEL void turn_columns(const row_groups *groups, const uint64_t *const *columns, void *memory) {
    line *lines = memory;
    uint64_t squares[RUN_COLUMNS / 64][64][8] ALIGNED;
    for (int64_t start = 0; start < groups->n_words; start += 8) {
        int64_t width = smaller(8, groups->n_words - start);
        for (int bit = 0; bit < RUN_COLUMNS; bit++) {
            const uint64_t *from = columns[column_of_bit(bit)];
            take_words(squares[bit / 64][bit % 64], from ? from + start : NULL, width);
        }
        for (int i = 0; i < RUN_COLUMNS / 64; i++) transpose_bits(squares[i]);
        for (int64_t w = 0; w < width; w++)
            for (uint64_t left = groups->first_rows[start + w]; left; left &= left - 1) {
                int row = __builtin_ctzll(left);
                char *to = (char *)(lines + groups->lines[64 * (start + w) + row]);
                for (int i = 0; i < RUN_COLUMNS / 64; i++) memcpy(to + 8 * i, &squares[i][row][w], 8);
            }
    }
    for (int64_t piece = 0; piece < groups->n_pieces; piece++)
        memset(lines + groups->starts[piece + 1] - 1, 0, sizeof(line));
}

/* Turns a group's last 512 rows back into words of each column, from `to` on, and clears them. */
INLINE void flush_rows(uint64_t (*square)[8], int n_columns, uint64_t *to, int64_t width) {
    transpose_bits(square);
    for (int column = 0; column < n_columns; column++) memcpy(to + column * width, square[column], 64);
    memset(square, 0, 64 * sizeof *square);
}

/* Packs the cuts of some sites as [site][2][words]: in the later stages, or `with_first` in all. 64 columns
 * are turned at a time, so that one word holds a row. `narrow` may be NULL. */
KERNEL void pack_sites(const row_groups *groups, const uint64_t *wide, const uint64_t *narrow, int64_t count,
                       int with_first, uint64_t *scratch, uint64_t *packed) {
    int64_t first_group = with_first ? 0 : groups->stages->n_groups, n_words = groups->n_words;
    int64_t skipped = groups->first_word[first_group], width = groups->first_word[groups->n_groups] - skipped;
    uint64_t square[64][8] ALIGNED, (*waiting)[64][8] = (void *)scratch, *filled = scratch + 512 * groups->n_groups;
    for (int64_t first = 0; width && first < count; first += 32, packed += 64 * width) {
        int n_columns = 2 * (int)smaller(32, count - first);
        memset(scratch, 0, groups->n_groups * PACKING_WORDS * sizeof *scratch);
        for (int64_t start = 0; start < n_words; start += 8) {
            int64_t taken = smaller(8, n_words - start);
            for (int column = 0; column < 64; column++) {
                const uint64_t *cut = column >= n_columns ? NULL : column % 2 ? narrow : wide;
                const uint64_t *from = cut ? cut + (first + column / 2) * n_words + start : NULL;
                take_words(square[column], from, taken);
            }
            transpose_bits(square);
            for (int64_t w = start; w < start + taken; w++)
                for (uint64_t left = groups->later_rows[w] | (with_first ? groups->first_rows[w] : 0); left; left &= left - 1) {
                    int row = __builtin_ctzll(left), group = groups->group_of[64 * w + row];
                    uint64_t rank = filled[group]++;
                    waiting[group][rank % 64][rank / 64 % 8] = square[row][w - start];
                    if (rank % 512 == 511)
                        flush_rows(waiting[group], n_columns, packed + groups->first_word[group] - skipped + rank / 512 * 8, width);
                }
        }
        for (int64_t group = first_group; group < groups->n_groups; group++)
            if (filled[group] % 512) flush_rows(waiting[group], n_columns, packed + groups->first_word[group + 1] - skipped - 8, width);
    }
}

/* From a site that is packed in all stages. For each piece: the rows of the narrow cut, and then the rest of
 * the wide one, each padded to a whole batch. Returns the entries written. */
KERNEL int64_t list_site(const row_groups *groups, const uint64_t *packed, uint16_t *lengths, int32_t *sizes, uint16_t *rows) {
    const uint64_t *wide = packed, *narrow = packed + groups->first_word[groups->n_groups];
    uint16_t *to = rows;
    for (int64_t group = 0; group < groups->n_groups; group++, sizes += 2) {
        int64_t first = groups->first_word[group], end = groups->first_word[group + 1];
        sizes[WIDE] = sizes[NARROW] = 0;
        for (int64_t w = first; w < end; w++)
            sizes[WIDE] += __builtin_popcountll(wide[w]), sizes[NARROW] += __builtin_popcountll(narrow[w]);
        for (int64_t piece = groups->first_piece[group]; piece < groups->first_piece[group + 1]; piece++, first += PIECE_ROWS / 64)
            for (int cut = 0; cut < 2; cut++) {
                uint16_t *begin = to, zeros = (uint16_t)((groups->starts[piece + 1] - groups->starts[piece] - 1) * 8);
                for (int64_t w = first; w < smaller(first + PIECE_ROWS / 64, end); w++)
                    for (uint64_t left = cut ? wide[w] & ~narrow[w] : narrow[w]; left; left &= left - 1)
                        *to++ = (uint16_t)((64 * (w - first) + __builtin_ctzll(left)) * 8);
                *lengths++ = (uint16_t)(to - begin);
                while ((to - begin) % LIST_BATCH) *to++ = zeros;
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

/* Fills the first stage's `counts`, as [site][group][2]. The counters' planes start at zero. */
KERNEL __attribute__((noinline)) void count_listed(const row_groups *groups, const line *lines, counter *counters,
                                                   int n_sites, column_counts *counts) {
    for (int64_t group = 0; group < groups->stages->n_groups; group++)
        for (int64_t piece = groups->first_piece[group], end = groups->first_piece[group + 1]; piece < end; piece++)
            for (counter *site = counters; site < counters + n_sites; site++) {
                const counter *next = site + 1 < counters + n_sites ? site + 1 : counters;
                for (int i = 0; i < 8; i++) __builtin_prefetch(next->rows + 32 * i);
                /* Each site fetches its share of the next piece, which the lists would ask for in no order. */
                for (int64_t i = 0, share = PIECE_ROWS / LISTED_AT_ONCE; i < share && piece + 1 < groups->n_pieces; i++)
                    __builtin_prefetch(lines + smaller(groups->starts[piece + 1] + (site - counters) * share + i,
                                                       groups->starts[piece + 2]), 0, 2);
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
INLINE void total_counts(const scan_stage *stage, const column_counts *counts, int has_narrow, column_totals *totals) {
    for (int word = 0; word < RUN_COLUMNS / 2; word += LANES) {
        fvec of[2][2][2] = {{{{0}}}}; /* by list, half and total */
        for (int64_t group = 0; group < stage->n_groups; group++)
#pragma GCC unroll 2
            for (int cut = !has_narrow; cut < 2; cut++) {
                vec both = load(counts[2 * group + cut].words + word);
#pragma GCC unroll 2
                for (int half = 0; half < 2; half++) {
                    fvec count = __builtin_convertvector((ivec)(half ? both >> 16 : both & 0xFFFF), fvec);
                    of[cut][half][COUNT] += count;
                    of[cut][half][SUM] += stage->values[group] * count;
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
