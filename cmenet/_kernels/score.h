/* From one cell of a pair's 2 x 2 table, and the margins, to the keys of its four CMEs.
 *
 * With u rows at +1 and v rows at -1, a centred residual r gives the standardised score
 * x'r / sqrt((u + v)(n - u - v) + 4uv). A float32 pass bounds every key from above; only the pairs
 * that it cannot dismiss reach the float64 code. */
#define ROUNDING_SLACK 1e-6f /* float32 rounding of the margins' sums, relative */
#define SCREEN_MARGIN 0.9999 /* float32 rounding of a squared key, relative */

#define FACT(s, fact, j) ((s)->facts[(fact) * (s)->padded + (j)])

typedef struct {
    float count[TILE], sum[TILE], error[TILE], parent_slope[TILE], condition_slope[TILE];
    float floor[TILE]; /* the squared key that a CME with this parent must reach */
} ALIGNED margins;

INLINE float parent_floor(const shortlist *list, const strip *s, int64_t j) {
    if (FACT(s, FACT_PARENT_SLOPE, j) == INFINITY) return INFINITY;
    double region = list->region_keys[(int64_t)FACT(s, FACT_REGION, j)];
    double floor = region < list->floor ? region : list->floor;
    return (float)(floor * floor * SCREEN_MARGIN);
}

INLINE void load_margins(const shortlist *list, const strip *s, int64_t first, margins *m) {
    for (int j = 0; j < TILE; j++) {
        m->count[j] = (float)FACT(s, FACT_COUNT, first + j);
        m->sum[j] = (float)FACT(s, FACT_SUM, first + j);
        m->error[j] = (float)FACT(s, FACT_ERROR, first + j);
        m->parent_slope[j] = (float)FACT(s, FACT_PARENT_SLOPE, first + j);
        m->condition_slope[j] = (float)FACT(s, FACT_CONDITION_SLOPE, first + j);
        m->floor[j] = parent_floor(list, s, first + j);
    }
}

/* Whether either CME of one parent and one condition may reach the floor. */
INLINE int may_reach(float n, float cell_count, float cell_sum, float error, float parent_count,
                     float parent_sum, float condition_count, float condition_sum, float slope,
                     float floor) {
    float spread = condition_count * (n - condition_count), needed = floor * slope * slope;
    float outside = parent_count - cell_count;
    float at_minor = fabsf(2 * cell_sum - condition_sum) + error;
    float at_major = fabsf(2 * (parent_sum - cell_sum) + condition_sum) + error;
    return (at_minor * at_minor > needed * (spread + 4 * cell_count * (condition_count - cell_count))) |
           (at_major * at_major > needed * (spread + 4 * outside * (n - condition_count - outside)));
}

/* Drops the last bits, in which equal columns differ by the order of summation. */
INLINE double settle(double key) {
    uint64_t bits;
    memcpy(&bits, &key, sizeof bits);
    bits = (bits + 0x800) & ~(uint64_t)0xFFF;
    memcpy(&key, &bits, sizeof bits);
    return key;
}

typedef struct {
    double keys[2]; /* at the condition's minor and major level; 0 if the CME is left out */
    int64_t effects[2];
} cme_pair;

INLINE cme_pair score_cmes(const shortlist *list, double n, const strip *parents, int64_t j,
                           const strip *conditions, int64_t k, double cell_count, double cell_sum,
                           double error) {
    int64_t parent = (int64_t)FACT(parents, FACT_MARKER, j), p = list->n_markers;
    int64_t condition = (int64_t)FACT(conditions, FACT_MARKER, k);
    int64_t at_plus = p + 2 * (parent * (p - 1) + condition - (condition > parent));
    int plus_is_minor = FACT(conditions, FACT_PLUS_IS_MINOR, k) != 0;
    double slope = FACT(parents, FACT_PARENT_SLOPE, j) + FACT(conditions, FACT_CONDITION_SLOPE, k);
    double count = FACT(conditions, FACT_COUNT, k), sum = FACT(conditions, FACT_SUM, k);
    double u[2] = {cell_count, FACT(parents, FACT_COUNT, j) - cell_count};
    double v[2] = {count - u[0], n - count - u[1]};
    double product[2] = {2 * cell_sum - sum, 2 * (FACT(parents, FACT_SUM, j) - cell_sum) + sum};
    cme_pair out = {{0, 0}, {at_plus + !plus_is_minor, at_plus + plus_is_minor}};
    for (int level = 0; level < 2; level++) {
        double variance = count * (n - count) + 4 * u[level] * v[level];
        if (variance > 0 && u[level] >= list->min_count && v[level] >= list->min_count)
            out.keys[level] = settle((fabs(product[level]) + error) / (sqrt(variance) * slope));
    }
    return out;
}

INLINE double exact_cell_sum(const lane_plan *plan, const strip *a, int64_t j, const strip *b,
                             int64_t k, uint64_t *scratch) {
    const uint32_t *x = words_of(plan, a->lanes, j), *y = words_of(plan, b->lanes, k);
    int64_t n_words = plan->n_words / 2;
    for (int64_t w = 0; w < n_words; w++, x += STEP, y += STEP)
        scratch[w] = ((x[0] ^ x[GROUP]) & (y[0] ^ y[GROUP])) | (uint64_t)(x[0] & y[0]) << 32;
    return masked_sum(scratch, plan->residual, n_words);
}

KERNEL __attribute__((noinline)) void offer_cmes(const lane_plan *plan, const strip *parents,
                                                 int64_t j, const strip *conditions, int64_t k,
                                                 double count, double sum, shortlist *list,
                                                 uint64_t *scratch) {
    double n = (double)plan->n_used;
    double one = FACT(parents, FACT_ERROR, j), other = FACT(conditions, FACT_ERROR, k);
    cme_pair cmes = score_cmes(list, n, parents, j, conditions, k, count, sum, 2 * (one < other ? one : other));
    int64_t region = (int64_t)FACT(parents, FACT_REGION, j);
    for (int level = 0; level < 2; level++) offer_to_region(list, region, cmes.keys[level], cmes.effects[level]);
    if (cmes.keys[0] < list->floor && cmes.keys[1] < list->floor) return;
    if (list->exact)
        cmes = score_cmes(list, n, parents, j, conditions, k, count,
                          exact_cell_sum(plan, parents, j, conditions, k, scratch), 0);
    for (int level = 0; level < 2; level++)
        if (cmes.keys[level] > 0) shortlist_offer(list, cmes.keys[level], cmes.effects[level]);
}

/* Marks the pairs of marker j: bit 0 if it may pass as the parent, bit 1 as the condition. */
INLINE int screen_row(float n, const tile *restrict t, int j, const margins *restrict a,
                      const margins *restrict b, int32_t *restrict marks) {
    int any = 0;
    for (int k = 0; k < TILE; k++) {
        float count = (float)t->counts[j][k], sum = t->sums[j][k];
        float error = 2 * (a->error[j] < b->error[k] ? a->error[j] : b->error[k]) +
                      ROUNDING_SLACK * (fabsf(a->sum[j]) + fabsf(b->sum[k]));
        int as_parent = may_reach(n, count, sum, error, a->count[j], a->sum[j], b->count[k], b->sum[k],
                                  a->parent_slope[j] + b->condition_slope[k], a->floor[j]);
        int as_condition = may_reach(n, count, sum, error, b->count[k], b->sum[k], a->count[j], a->sum[j],
                                     b->parent_slope[k] + a->condition_slope[j], b->floor[k]);
        marks[k] = as_parent | as_condition << 1;
        any |= marks[k];
    }
    return any;
}

/* Offers the CMEs of a tile's pairs. If its sides are the same markers, only those above the diagonal.
 * `scratch` holds stride / 2 words. */
KERNEL __attribute__((noinline)) void score_tile(const lane_plan *plan, const tile_side *rows,
                                                 const tile_side *columns, const tile *t, shortlist *list,
                                                 uint64_t *scratch) {
    const strip *a = rows->of, *b = columns->of;
    int64_t j0 = rows->first, k0 = columns->first;
    int diagonal = a->lanes == b->lanes && j0 == k0;
    float n = (float)plan->n_used;
    margins of_a, of_b;
    int32_t marks[TILE] ALIGNED;
    load_margins(list, a, j0, &of_a);
    load_margins(list, b, k0, &of_b);
    for (int j = 0; j < rows->count; j++) {
        if (!screen_row(n, t, j, &of_a, &of_b, marks)) continue;
        for (int k = diagonal ? j + 1 : 0; k < columns->count; k++) {
            if (marks[k] & 1)
                offer_cmes(plan, a, j0 + j, b, k0 + k, t->counts[j][k], t->sums[j][k], list, scratch);
            if (marks[k] & 2) {
                offer_cmes(plan, b, k0 + k, a, j0 + j, t->counts[j][k], t->sums[j][k], list, scratch);
                of_b.floor[k] = parent_floor(list, b, k0 + k);
            }
        }
    }
}
