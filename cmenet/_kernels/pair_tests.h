/* From the totals of a pair of sites to the z of their interaction, under each pair of codings.
 *
 * The tested column is the product of the two codings, less its least-squares fit on both. A
 * float32 pass takes its variance from the model. Only the pairs that it cannot dismiss reach the
 * float64 code, where the variance is the larger of that and the sandwich.
 *
 * The sandwich counts a small cell's signal as noise. A scan that spares such cells takes the lesser
 * of two other variances:
 * - the model's, plus a share of the sandwich's excess over it, as in `quick_variance`;
 * - the sandwich once the product is fitted, but no less than the model's for independent sites.
 *   A screen keeps the rows with large residuals, so a true pair's cell is fuller there than that. */
#define FLOAT_MARGIN 0.99f /* of a squared z, for float32's rounding */
#define EXCESS_SHARE (1.0 / 6)
#define LEAST_SHARE 0.5f /* of the model's variance, for the second */

/* A total over a coding, or over its square, from those over the two cuts. The count is their sum. */
#define CODED(wide, narrow, coding, power) \
    ((coding) == WIDE ? (wide) : (coding) == NARROW ? (narrow) : (power) == 1 ? (wide) + (narrow) : (wide) + 3 * (narrow))

typedef struct {
    const row_groups *groups;
    const scan_stage *stage;
    const turned_run *run;
    const run_margins *margins; /* in this stage */
    column_counts *counts;
    column_totals *joint;       /* with the listed site's wide and narrow cut; without the squares */
    int has_narrow;
    float own[2][N_TOTALS];     /* of the listed site alone */
    const int32_t *facts;
    int64_t place;
} pair_row;

INLINE fvec load_floats(const float *from) { return (fvec)load(from); }

/* Flags the sites of the run, from `k` on, whose z with the listed site may reach the floor. */
INLINE ivec may_interact(const pair_row *row, int k, int n_own, int n_theirs, float needed) {
    float n = (float)row->stage->totals[COUNT];
    fvec theirs[2][2] = {{{0}}}, joint[2][2][2] = {{{{0}}}};
    ivec passes = {0};
    float least = row->groups->spares_small_cells ? LEAST_SHARE * needed : needed;
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        int cut = i / 2, total = i % 2, at = k + cut * RUN_COLUMNS / 2;
        if (cut && n_theirs == 1) break;
        theirs[cut][total] = load_floats(row->margins->totals.of[total] + at);
        for (int own = 0; own < 2; own++) joint[own][cut][total] = load_floats(row->joint[own].of[total] + at);
    }
#pragma GCC unroll 3
    for (int u = 0; u < n_own; u++) {
        float a = CODED(row->own[WIDE][COUNT], row->own[NARROW][COUNT], u, 1), a_mean = a / n;
        float a_square = CODED(row->own[WIDE][COUNT], row->own[NARROW][COUNT], u, 2) - a * a_mean;
        float a_sum = CODED(row->own[WIDE][SUM], row->own[NARROW][SUM], u, 1);
        fvec with_a[2], with_aa[2], sums[2];
#pragma GCC unroll 2
        for (int cut = 0; cut < 2; cut++) {
            with_a[cut] = CODED(joint[WIDE][cut][COUNT], joint[NARROW][cut][COUNT], u, 1);
            with_aa[cut] = CODED(joint[WIDE][cut][COUNT], joint[NARROW][cut][COUNT], u, 2);
            sums[cut] = CODED(joint[WIDE][cut][SUM], joint[NARROW][cut][SUM], u, 1);
        }
#pragma GCC unroll 3
        for (int v = 0; v < n_theirs; v++) {
            fvec b = CODED(theirs[WIDE][COUNT], theirs[NARROW][COUNT], v, 1), b_mean = b * (1 / n);
            fvec b_square = CODED(theirs[WIDE][COUNT], theirs[NARROW][COUNT], v, 2) - b * b_mean;
            fvec ab = CODED(with_a[WIDE], with_a[NARROW], v, 1), crossed = ab - a * b_mean;
            fvec along_a = CODED(with_aa[WIDE], with_aa[NARROW], v, 1) - a_mean * ab;
            fvec along_b = CODED(with_a[WIDE], with_a[NARROW], v, 2) - b_mean * ab;
            fvec inverse = 1 / (a_square * b_square - crossed * crossed);
            fvec on_a = (along_a * b_square - along_b * crossed) * inverse;
            fvec on_b = (along_b * a_square - along_a * crossed) * inverse;
            fvec left = CODED(with_aa[WIDE], with_aa[NARROW], v, 2) - ab * ab * (1 / n) - on_a * along_a - on_b * along_b;
            fvec score = CODED(sums[WIDE], sums[NARROW], v, 1) - on_a * a_sum -
                         on_b * CODED(theirs[WIDE][SUM], theirs[NARROW][SUM], v, 1);
            fvec square = score * score, independent = needed * a_square / n * b_square;
            passes |= ((square > needed * left) | ((square > least * left) & (square > independent))) &
                      (left > 0.1f); /* four filled cells leave 0.25 */
        }
    }
    return passes;
}

INLINE double squares_of(const pair_row *row, int own, int column) {
    double total = 0;
    for (int64_t group = 0; group < row->stage->n_groups; group++) {
        int count = row->has_narrow ? count_of(row->counts + 2 * group, column) : 0;
        if (own == WIDE) count += count_of(row->counts + 2 * group + 1, column);
        total += (double)row->stage->values[group] * row->stage->values[group] * count;
    }
    return total;
}

/* The totals in the pair's nine cells, by the number of cuts that hold on each side. */
INLINE void fill_cells(const pair_row *row, int k, double cells[N_TOTALS][3][3]) {
    for (int total = 0; total < N_TOTALS; total++) {
        double from[4][4] = {{row->stage->totals[total]}}; /* of the rows with at least so many */
        for (int own = 0; own < 2; own++) from[1 + own][0] = row->own[own][total];
        for (int cut = 0, column = k; cut <= row->run->has_narrow; cut++, column += RUN_COLUMNS / 2) {
            from[0][1 + cut] = row->margins->totals.of[total][column];
            for (int own = 0; own <= row->has_narrow; own++)
                from[1 + own][1 + cut] = total == SQUARES ? squares_of(row, own, column) : row->joint[own].of[total][column];
        }
        for (int i = 0; i < 3; i++)
            for (int j = 0; j < 3; j++) cells[total][i][j] = from[i][j] - from[i + 1][j] - from[i][j + 1] + from[i + 1][j + 1];
    }
}

/* 0 if a cell of the two cuts has under `least` rows. A count goes by its wide cut. */
INLINE double interaction_z(double cells[N_TOTALS][3][3], const pair_row *row, int u, int v, double least) {
    const double *totals = row->stage->totals;
    static const double values[N_CODINGS][3] = {{0, 1, 1}, {0, 0, 1}, {0, 1, 2}};
    double four[2][2] = {{0}}, mean[3] = {0}, moments[3][3] = {{0}}, score = 0, sandwich = 0, left = 0;
    double cubes = 0, fourths = 0;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            double count = cells[COUNT][i][j], x[3] = {values[u][i], values[v][j], values[u][i] * values[v][j]};
            four[x[0] > 0][x[1] > 0] += count;
            for (int r = 0; r < 3; r++) mean[r] += count * x[r] / totals[COUNT];
            for (int r = 0; r < 2; r++)
                for (int c = r; c < 3; c++) moments[r][c] += count * x[r] * x[c];
        }
    if (four[0][0] < least || four[0][1] < least || four[1][0] < least || four[1][1] < least) return 0;
    for (int r = 0; r < 2; r++)
        for (int c = r; c < 3; c++) moments[r][c] -= totals[COUNT] * mean[r] * mean[c];
    double determinant = moments[0][0] * moments[1][1] - moments[0][1] * moments[0][1];
    double on_a = (moments[0][2] * moments[1][1] - moments[1][2] * moments[0][1]) / determinant;
    double on_b = (moments[1][2] * moments[0][0] - moments[0][2] * moments[0][1]) / determinant;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            double a = values[u][i], b = values[v][j];
            double tested = a * b - mean[2] - on_a * (a - mean[0]) - on_b * (b - mean[1]);
            score += tested * cells[SUM][i][j];
            left += tested * tested * cells[COUNT][i][j];
            sandwich += tested * tested * cells[SQUARES][i][j];
            cubes += tested * tested * tested * cells[SUM][i][j];
            fourths += tested * tested * tested * tested * cells[COUNT][i][j];
        }
    double by_model = left * totals[SQUARES] / totals[COUNT];
    if (!row->groups->spares_small_cells) return fabs(score) / sqrt(by_model > sandwich ? by_model : sandwich);
    double slope = score / left, once_fitted = sandwich - slope * (2 * cubes - slope * fourths);
    double share = fmin(fmax(moments[0][0] * moments[1][1] / totals[COUNT] / left, LEAST_SHARE), 1);
    return fabs(score) / sqrt(fmin(by_model + EXCESS_SHARE * fmax(sandwich - by_model, 0), fmax(once_fitted, share * by_model)));
}

INLINE int is_searched(const pair_row *row, int k) {
    if (k >= row->run->count || row->run->first + k <= row->place) return 0;
    const int32_t *own = row->facts, *theirs = row->run->facts + k * N_SITE_FACTS;
    return (own[SITE_IS_PARENT] && theirs[SITE_IS_CONDITION]) || (own[SITE_IS_CONDITION] && theirs[SITE_IS_PARENT]);
}

KERNEL __attribute__((noinline)) void offer_pair(const pair_row *row, int k, double floor, shortlist *list) {
    const int32_t *own = row->facts, *theirs = row->run->facts + k * N_SITE_FACTS;
    int64_t pair = row->place * list->n_markers + row->run->first + k;
    double cells[N_TOTALS][3][3], key = 0;
    fill_cells(row, k, cells);
    for (int u = 0; u < own[SITE_CODINGS]; u++)
        for (int v = 0; v < theirs[SITE_CODINGS]; v++) {
            double z = interaction_z(cells, row, u, v, (double)list->min_count);
            key = z > key ? z : key;
        }
    if (!(key > floor)) return;
    shortlist_offer(list, key, pair);
    offer_to_region(list, own[SITE_REGION], key, pair);
    offer_to_region(list, theirs[SITE_REGION], key, pair);
}

INLINE int any_lane(ivec flags) {
    uint64_t any = 0;
    for (int w = 0; w < VECTOR_WORDS; w++) any |= ((wvec)flags)[w];
    return any != 0;
}

/* Offers those of the flagged pairs, from `k` on, whose z is above `floor`. */
INLINE void test_pairs(const pair_row *row, int k, ivec flags, int n_own, int n_theirs, double floor, shortlist *list) {
    const double *totals = row->stage->totals;
    flags &= may_interact(row, k, n_own, n_theirs, FLOAT_MARGIN * (float)(floor * floor * totals[SQUARES] / totals[COUNT]));
    if (!any_lane(flags)) return;
    for (int i = 0; i < LANES; i++)
        if (flags[i] && is_searched(row, k + i)) offer_pair(row, k + i, floor, list);
}
