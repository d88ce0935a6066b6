/* The loop for rare levels. It fills the same tiles as tile.h, to the last bit, at a cost that
 * follows the minor rows of one side.
 *
 * A *run* of markers is turned so that a vector holds one row, with a marker in each bit. For each
 * *listed* marker, carry-save adders sum the vectors of its minor rows, lane by lane. The sums' bit
 * planes are then turned back into a byte for each marker and lane. */
#define RUN_MARKERS (32 * LANES)
#define RUN_TILES (RUN_MARKERS / TILE)
#define LISTED_TILES 4 /* share the cost of turning a run */
#define CHUNK_ROWS 4096
#define CHUNK_LANES (CHUNK_ROWS / 8)
#define BATCH_ROWS 8   /* that are added at a time; a list is padded with a row of zeros */
#define PASS_ROWS 120  /* of a lane at once, for `add_lanes` takes counts under 128 */

/* Up to TILE markers of a strip. */
typedef struct {
    const strip *of;
    int64_t first;
    int count;
} tile_side;

typedef struct {
    tile tiles[LISTED_TILES][HELD_TILES];
    vec rows[CHUNK_ROWS + 2 * CHUNK_LANES]; /* each lane's rows, and then zeros */
    uint8_t lengths[LISTED_TILES * TILE * CHUNK_LANES];
    uint16_t offsets[LISTED_TILES * TILE * 2 * CHUNK_ROWS + 8]; /* of the listed rows, in bytes */
    uint16_t offsets_of_bits[256][8];
} ALIGNED sparse_room;

typedef uint16_t eight_offsets __attribute__((vector_size(16)));

INLINE int lane_stride(int depth) { return 8 * depth + 2; }

INLINE int padded_length(int length) { return length ? (length + BATCH_ROWS - 1) & -BATCH_ROWS : BATCH_ROWS; }

/* In each byte's place, transposes the 8 x 8 bits of eight vectors. */
INLINE void transpose_octets(vec *v) {
#pragma GCC unroll 3
    for (int apart = 1; apart < 8; apart *= 2) {
        uint32_t keep = UINT32_MAX / ((1u << apart) + 1);
#pragma GCC unroll 4
        for (int i = 0; i < 8; i = (i + apart + 1) & ~apart) {
            vec swap = (v[i] >> apart ^ v[i + apart]) & keep;
            v[i] ^= swap << apart;
            v[i + apart] ^= swap;
        }
    }
}

/* Two rounds bring the same byte of four vectors into one word. Four more undo them. */
INLINE void zip_rounds(vec *v, int n_rounds) {
#pragma GCC unroll 4
    for (int round = 0; round < n_rounds; round++) {
        vec a = v[0], b = v[1], c = v[2], d = v[3];
        v[0] = zip_low(a, c), v[1] = zip_high(a, c), v[2] = zip_low(b, d), v[3] = zip_high(b, d);
    }
}

/* Turns the words from `start` to `end` of a run into rows. */
INLINE void turn_run(const lane_plan *plan, const tile_side *run, int n_tiles, int64_t start, int64_t end,
                     vec *rows) {
    int depth = plan->depth, stride = lane_stride(depth);
    const uint32_t *words[32];
    for (int i = 0; i < 32; i++) {
        const tile_side *side = run + i * LANES / TILE % n_tiles; /* a short run repeats itself */
        words[i] = words_of(plan, side->of->lanes, side->first + i * LANES % TILE);
    }
    for (int64_t group = start; group < end; group += 2 * depth, rows += 8 * stride) {
        for (int word = 0; word < 2 * depth; word++) {
            int64_t at = (group + (word & ~1)) * GROUP;
            vec octets[4][8], is_first = splat(word & 1 ? 0 : UINT32_MAX);
            for (int q = 0; q < 4; q++) {
                vec v[8];
#pragma GCC unroll 8
                for (int t = 0; t < 8; t++) {
                    const uint32_t *pair = words[8 * q + t] + at;
                    __builtin_prefetch(pair + (8 + (word & 1)) * GROUP);
                    v[t] = load(pair) ^ (load(pair + GROUP) & is_first);
                }
                transpose_octets(v);
#pragma GCC unroll 8
                for (int t = 0; t < 8; t++) octets[q][t] = v[t];
            }
#pragma GCC unroll 8
            for (int bit = 0; bit < 8; bit++) {
                vec v[4] = {octets[0][bit], octets[1][bit], octets[2][bit], octets[3][bit]};
                zip_rounds(v, 4);
#pragma GCC unroll 4
                for (int byte = 0; byte < 4; byte++) rows[(2 * byte + bit / 4) * stride + 4 * word + bit % 4] = v[byte];
            }
        }
        for (int lane = 0; lane < 8; lane++) rows[lane * stride + 8 * depth] = (vec){0};
    }
}

/* Lists the minor rows of each marker, lane by lane. */
INLINE void list_rows(const lane_plan *plan, const strip *s, int64_t first, int count, int64_t start,
                      int64_t end, sparse_room *restrict room) {
    int depth = plan->depth;
    uint8_t *length = room->lengths;
    uint16_t *to = room->offsets;
    for (int j = 0; j < count; j++) {
        const uint32_t *pair = words_of(plan, s->lanes, first + j) + start * GROUP;
        for (int64_t group = start; group < end; group += 2 * depth) {
            uint32_t bytes[2][32]; /* eight rows of each even lane, and of each odd one */
            for (int d = 0; d < depth; d++, pair += STEP) {
                uint32_t second = pair[0], first_word = second ^ pair[GROUP];
                uint32_t swap = (first_word >> 4 ^ second) & 0x0F0F0F0F;
                bytes[0][d] = first_word ^ swap << 4, bytes[1][d] = second ^ swap;
            }
            for (int lane = 0; lane < 8; lane++) {
                const uint8_t *byte = (const uint8_t *)bytes[lane & 1] + lane / 2;
                eight_offsets base = {0}, found;
                int64_t n_found = 0;
#pragma GCC unroll 4
                for (int d = 0; d < depth; d++, base += 8 * VECTOR_BYTES) {
                    unsigned bits = byte[4 * d];
                    memcpy(&found, room->offsets_of_bits[bits], sizeof found);
                    found += base;
                    memcpy(to + n_found, &found, sizeof found);
                    n_found += __builtin_popcount(bits);
                }
                memcpy(to + n_found, &base, sizeof base);
                *length++ = (uint8_t)n_found;
                to += padded_length((int)n_found);
            }
        }
    }
}

/* Adds a batch of rows to the bit planes of their count. */
INLINE void add_batch(vec *planes, int n_planes, const vec *rows, const uint16_t *offsets) {
    vec fours[2];
#pragma GCC unroll 2
    for (int i = 0; i < 2; i++) {
        vec twos[2];
#pragma GCC unroll 2
        for (int k = 0; k < 2; k++, offsets += 2)
            twos[k] = full_add(&planes[0], *(const vec *)((const char *)rows + offsets[0]),
                               *(const vec *)((const char *)rows + offsets[1]));
        fours[i] = full_add(&planes[1], twos[0], twos[1]);
    }
    vec carry = full_add(&planes[2], fours[0], fours[1]);
#pragma GCC unroll 4
    for (int level = 3; level < n_planes; level++) {
        vec before = planes[level];
        planes[level] ^= carry;
        carry &= before;
    }
}

/* Adds to each marker's totals the listed rows of eight lanes, from the `skipped`-th on. */
INLINE void add_listed(lane_totals *restrict totals, int n_planes, const vec *rows, int stride,
                       const uint16_t *offsets, const uint8_t *lengths, int skipped, const word_weights *weights) {
    vec counts[2][8][4]; /* the even lanes and the odd ones, by plane */
    for (int lane = 0; lane < 8; offsets += padded_length(lengths[lane]), lane++, rows += stride) {
        vec planes[8] = {{0}};
        if (!skipped) add_batch(planes, n_planes, rows, offsets);
        for (int at = skipped ? skipped : BATCH_ROWS, end = (int)smaller(lengths[lane], skipped + PASS_ROWS); at < end; at += BATCH_ROWS)
            add_batch(planes, n_planes, rows, offsets + at);
#pragma GCC unroll 8
        for (int level = 0; level < n_planes; level++) counts[lane & 1][level][lane / 2] = planes[level];
    }
    for (int odd = 0; odd < 2; odd++)
#pragma GCC unroll 8
        for (int level = 0; level < n_planes; level++) zip_rounds(counts[odd][level], 2);
    for (int q = 0; q < 4; q++) {
        vec bytes[2][8];
#pragma GCC unroll 2
        for (int odd = 0; odd < 2; odd++) {
#pragma GCC unroll 8
            for (int level = 0; level < 8; level++) bytes[odd][level] = level < n_planes ? counts[odd][level][q] : (vec){0};
            transpose_octets(bytes[odd]);
        }
#pragma GCC unroll 8
        for (int t = 0; t < 8; t++) add_lanes(&totals[8 * q + t], (lane_counts){bytes[0][t], bytes[1][t]}, weights);
    }
}

/* One chunk of every listed marker against the run in `room->rows`, whose first tile is `column`. */
KERNEL __attribute__((noinline)) void add_run(const lane_plan *plan, int64_t chunk, int64_t start, int64_t end,
                                              int n_listed, int column, sparse_room *restrict room) {
    int stride = lane_stride(plan->depth), n_groups = (int)((end - start) / (2 * plan->depth));
    const uint16_t *offsets = room->offsets;
    const uint8_t *lengths = room->lengths;
    const word_weights *weights = plan->weights + start / (2 * plan->depth);
    float scale = plan->scales[chunk];
    lane_totals totals[32] = {{{0}, {0}}};
    for (int j = 0; j < n_listed; j++) {
        for (int group = 0; group < n_groups; group++, lengths += 8) {
            const vec *rows = room->rows + 8 * group * stride;
            word_weights of_group = weights[group];
            int longest = 0, listed = 0;
            for (int lane = 0; lane < 8; lane++) {
                longest = lengths[lane] > longest ? lengths[lane] : longest;
                listed += padded_length(lengths[lane]);
            }
            if (longest < 16) add_listed(totals, 4, rows, stride, offsets, lengths, 0, &of_group);
            else if (longest < 32) add_listed(totals, 5, rows, stride, offsets, lengths, 0, &of_group);
            else if (longest < 64) add_listed(totals, 6, rows, stride, offsets, lengths, 0, &of_group);
            else
                for (int skipped = 0; skipped < longest; skipped += PASS_ROWS)
                    add_listed(totals, 7, rows, stride, offsets, lengths, skipped, &of_group);
            offsets += listed;
        }
        for (int i = 0; i < 32; i++) {
            tile *t = &room->tiles[j / TILE][column + i * LANES / TILE];
            float *sums = &t->sums[j % TILE][i * LANES % TILE];
            int32_t *counts = &t->counts[j % TILE][i * LANES % TILE];
            store(sums, (vec)((fvec)load(sums) + scale * __builtin_convertvector(totals[i].weighted, fvec)));
            store(counts, load(counts) + (vec)plain_total(&totals[i]));
            totals[i] = (lane_totals){{0}, {0}};
        }
    }
}

/* Fills the tiles of the listed markers, as rows, with each run of `held` whose bit is set in `runs`. */
KERNEL __attribute__((noinline)) void fill_sparse(const lane_plan *plan, const strip *listed, int64_t first,
                                                  int n_listed, const tile_side *held, int n_held,
                                                  unsigned runs, sparse_room *room) {
    for (int bits = 0; bits < 256; bits++)
        for (int bit = 0, n_found = 0; bit < 8; bit++) {
            room->offsets_of_bits[bits][n_found] = (uint16_t)(bit * VECTOR_BYTES);
            n_found += bits >> bit & 1;
        }
    for (int row = 0; row * TILE < n_listed; row++)
        memset(room->tiles[row], 0, (n_held + RUN_TILES - 1) / RUN_TILES * RUN_TILES * sizeof(tile));
    for (int64_t chunk = 0, start = 0, end; chunk < plan->n_chunks; chunk++, start = end) {
        end = smaller(start + plan->chunk_words, plan->n_words);
        list_rows(plan, listed, first, n_listed, start, end, room);
        for (int column = 0; column < n_held; column += RUN_TILES)
            if (runs >> column / RUN_TILES & 1) {
                turn_run(plan, held + column, (int)smaller(RUN_TILES, n_held - column), start, end, room->rows);
                add_run(plan, chunk, start, end, n_listed, column, room);
            }
    }
}
