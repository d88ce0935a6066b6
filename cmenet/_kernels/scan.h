/* Walks over the tiles of pairs, and gives each to the cheaper of the two loops. */
#define SPARSE_MARGIN 0.8 /* the sparse loop's loads are scattered, so it must promise a clear gain */

/* Both costs are vector operations for a lane and a run. `pairs` is the share of them that is wanted. */
INLINE int sparse_is_cheaper(const lane_plan *plan, double minor_share, int n_listed, int n_runs, double pairs) {
    if (plan->loop != LOOP_CHEAPER) return plan->loop == LOOP_SPARSE;
    double rows = 8 * plan->depth, n_planes = __builtin_ctz(plan->depth + 1);
    double dense = rows * ADDER_OPERATIONS + 32 * n_planes;
    double adding = (minor_share * rows + BATCH_ROWS / 2) * (ADDER_OPERATIONS + 1), weighing = 130;
    double listing = rows * 0.75 / n_runs, turning = rows * 16 / n_listed;
    return adding + weighing + listing + turning < SPARSE_MARGIN * pairs * dense;
}

/* Within one strip, a pair is wanted from its later marker's side only. */
INLINE int is_wanted(const tile_side *held, const strip *b, int64_t k0) {
    return held->of->lanes != b->lanes || held->first <= k0;
}

/* The pairs of some held tiles with the markers of b from `first` to `end`. */
KERNEL void scan_tiles(const lane_plan *plan, const tile_side *held, int n_held, const strip *b, int64_t first,
                       int64_t end, shortlist *list, sparse_room *room, uint64_t *scratch) {
    int n_listed = (int)(end - first), n_runs = (n_held + RUN_TILES - 1) / RUN_TILES;
    double minor_rows = 0, pairs[HELD_TILES / RUN_TILES] = {0};
    unsigned sparse_runs = 0;
    for (int64_t k = first; k < end; k++) minor_rows += FACT(b, FACT_COUNT, k);
    for (int64_t k0 = first; k0 < end; k0 += TILE)
        for (int i = 0; i < n_held; i++)
            pairs[i / RUN_TILES] += is_wanted(held + i, b, k0) * held[i].count * smaller(TILE, end - k0);
    for (int run = 0; run < n_runs; run++)
        sparse_runs |= (unsigned)sparse_is_cheaper(plan, minor_rows / n_listed / plan->n_used, n_listed, n_runs,
                                                   pairs[run] / n_listed / RUN_MARKERS) << run;
    if (sparse_runs) fill_sparse(plan, b, first, n_listed, held, n_held, sparse_runs, room);
    for (int i = 0; i < n_held; i++)
        for (int64_t k0 = first; k0 < end; k0 += TILE) {
            tile_side later = {b, k0, (int)smaller(TILE, end - k0)};
            tile dense;
            if (!is_wanted(held + i, b, k0)) continue;
            if (sparse_runs >> i / RUN_TILES & 1) {
                score_tile(plan, &later, held + i, &room->tiles[(k0 - first) / TILE][i], list, scratch);
                continue;
            }
            fill_tile(plan, held[i].of, held[i].first, held[i].count, b, k0, later.count, &dense);
            score_tile(plan, held + i, &later, &dense, list, scratch);
        }
}

KERNEL int64_t scan_bytes(const lane_plan *plan) { return sizeof(sparse_room) + 4 * plan->stride; }

/* Offers the CMEs of each pair of a held marker and a marker of b. If b is among the held strips,
 * its own pairs are taken once. `memory` holds `scan_bytes`, and starts on a cache line. */
KERNEL void scan_strips(const lane_plan *plan, const strip *held, int64_t n_held, const strip *b,
                        shortlist *list, void *memory) {
    sparse_room *room = memory;
    for (int64_t first = 0, end; first < b->count; first = end) {
        end = smaller(first + LISTED_TILES * TILE, b->count);
        tile_side sides[HELD_TILES];
        int n_sides = 0;
        for (const strip *a = held; a < held + n_held; a++)
            for (int64_t j0 = 0; j0 < a->count && (a->lanes != b->lanes || j0 < end); j0 += TILE) {
                sides[n_sides++] = (tile_side){a, j0, (int)smaller(TILE, a->count - j0)};
                if (n_sides < HELD_TILES) continue;
                scan_tiles(plan, sides, n_sides, b, first, end, list, room, (uint64_t *)(room + 1));
                n_sides = 0;
            }
        if (n_sides) scan_tiles(plan, sides, n_sides, b, first, end, list, room, (uint64_t *)(room + 1));
    }
}
