/* The findings' scan, in one stage or in several.
 *
 * The first stage counts every pair, from lists and lines. A pair that passes is counted alone on the next
 * stage's rows, from packed bits, and so on. Only the last stage makes the test of pair_tests.h. The others
 * take the sites to be independent, which needs no division: the score is the sum of the values times both
 * centred codings, and its variance is the product of the three variances. As in that test, a cell that is
 * over twice as full as expected raises the variance in proportion. */

INLINE int64_t later_words(const row_groups *groups) {
    return groups->first_word[groups->n_groups] - groups->first_word[groups->stages->n_groups];
}

/* The rows that two packed sites share in some words, as [one's cut][other's cut]. */
INLINE void count_shared(const uint64_t *one, const uint64_t *other, int64_t width, int64_t w, int64_t end,
                         int n_own, int n_theirs, int64_t shared[2][2]) {
    ivec sums[2][2] = {{{0}}};
    while (w < end) {
        vec bytes[2][2] = {{{0}}};
        for (int64_t stop = smaller(w + 24 * VECTOR_WORDS, end); w < stop; w += VECTOR_WORDS)
#pragma GCC unroll 4
            for (int i = 0; i < 4; i++)
                if (i / 2 < n_own && i % 2 < n_theirs)
                    bytes[i / 2][i % 2] += byte_counts(load(one + i / 2 * width + w) & load(other + i % 2 * width + w));
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++) sums[i / 2][i % 2] += widen_bytes(bytes[i / 2][i % 2]);
    }
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) shared[i / 2][i % 2] = lane_sum(sums[i / 2][i % 2]);
}

/* Counts one pair in the groups that the row's stage adds, and sets its totals in that stage. */
KERNEL __attribute__((noinline)) void count_pair(const pair_row *row, const uint64_t *packed, int k) {
    const row_groups *groups = row->groups;
    int64_t width = later_words(groups), skipped = groups->first_word[groups->stages->n_groups], shared[2][2];
    const uint64_t *theirs = row->run->packed + 2 * k * width;
    for (int64_t group = row->stage[-1].n_groups; group < row->stage->n_groups; group++) {
        int64_t first = groups->first_word[group] - skipped, end = groups->first_word[group + 1] - skipped;
        if (row->has_narrow || row->run->has_narrow) count_shared(packed, theirs, width, first, end, 2, 2, shared);
        else count_shared(packed, theirs, width, first, end, 1, 1, shared);
        for (int cut = 0; cut <= row->run->has_narrow; cut++) {
            set_count(row->counts + 2 * group, k + cut * RUN_COLUMNS / 2, shared[NARROW][cut]);
            set_count(row->counts + 2 * group + 1, k + cut * RUN_COLUMNS / 2, shared[WIDE][cut] - shared[NARROW][cut]);
        }
    }
    for (int cut = 0, column = k; cut <= row->run->has_narrow; cut++, column += RUN_COLUMNS / 2) {
        float of[2][2] = {{0}}; /* by list and total */
        for (int64_t group = 0; group < row->stage->n_groups; group++)
            for (int list = !row->has_narrow; list < 2; list++) {
                float count = (float)count_of(row->counts + 2 * group + list, column);
                of[list][COUNT] += count, of[list][SUM] += row->stage->values[group] * count;
            }
        for (int total = 0; total < 2; total++) {
            row->joint[NARROW].of[total][column] = of[0][total];
            row->joint[WIDE].of[total][column] = of[0][total] + of[1][total];
        }
    }
}

/* A coding's mean, its sum of the values, its variance, and that over its mean. */
INLINE void set_moments(float *moments, int step, const float wide[2], const float narrow[2], int coding, float n) {
    float mean = CODED(wide[COUNT], narrow[COUNT], coding, 1) / n;
    float variance = CODED(wide[COUNT], narrow[COUNT], coding, 2) / n - mean * mean;
    int varies = variance * n > 0.25f;
    moments[step * CODED_MEAN] = mean;
    moments[step * CODED_SUM] = CODED(wide[SUM], narrow[SUM], coding, 1);
    moments[step * CODED_VARIANCE] = varies ? variance : 1e9f; /* with which nothing passes */
    moments[step * CODED_SPREAD] = varies ? variance / mean : 1e9f;
}

/* A listed site in one stage. The variance and the spread in its moments are times what a pair needs. */
typedef struct {
    pair_row row;
    float moments[N_CODINGS][N_MOMENTS];
} staged_row;

INLINE void enter_stage(staged_row *staged, const pair_row *like, int64_t s, const int32_t *sizes) {
    pair_row *row = &staged->row;
    const scan_stage *stage = like->groups->stages + s;
    *row = *like;
    row->stage = stage, row->margins = like->run->margins + s;
    for (int64_t group = 0; group < stage->n_groups; group++)
        for (int cut = 0; cut < 2; cut++) {
            float value = stage->values[group], count = (float)sizes[2 * group + cut];
            row->own[cut][COUNT] += count;
            row->own[cut][SUM] += value * count;
            row->own[cut][SQUARES] += value * value * count;
        }
    float n = (float)stage->totals[COUNT], needed = (float)(stage->floor * stage->floor * stage->totals[SQUARES]);
    for (int u = 0; u < N_CODINGS; u++) {
        set_moments(staged->moments[u], 1, row->own[WIDE], row->own[NARROW], u, n);
        staged->moments[u][CODED_VARIANCE] *= needed, staged->moments[u][CODED_SPREAD] *= needed * LEAST_SHARE / n;
    }
}

/* Flags the sites of the run, from `k` on, that pass a stage before the last with the listed site. */
INLINE ivec passes_stage(const staged_row *staged, int k, int n_own, int n_theirs) {
    const pair_row *row = &staged->row;
    ivec passes = {0};
#pragma GCC unroll 3
    for (int v = 0; v < n_theirs; v++) {
        fvec theirs[N_MOMENTS], joint[2][2];
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++) {
            const float *totals = row->joint[i / 2].of[i % 2] + k;
            theirs[i] = load_floats(row->margins->moments[v][i] + k);
            joint[i / 2][i % 2] = CODED(load_floats(totals), load_floats(totals + RUN_COLUMNS / 2), v, 1);
        }
#pragma GCC unroll 3
        for (int u = 0; u < n_own; u++) {
            const float *own = staged->moments[u];
            fvec score = CODED(joint[WIDE][SUM], joint[NARROW][SUM], u, 1) - own[CODED_MEAN] * theirs[CODED_SUM] -
                         own[CODED_SUM] * theirs[CODED_MEAN];
            fvec cell = CODED(joint[WIDE][COUNT], joint[NARROW][COUNT], u, 1), square = score * score;
            passes |= (square > own[CODED_VARIANCE] * theirs[CODED_VARIANCE]) &
                      (square > own[CODED_SPREAD] * theirs[CODED_SPREAD] * cell);
        }
    }
    return passes;
}

/* Takes the pairs of one listed site through the stages. */
INLINE void test_site(const pair_row *site, const uint64_t *packed, const int32_t *sizes, int n_own, int n_theirs,
                      double floor, shortlist *list) {
    int64_t last = site->groups->n_stages - 1, n_entered = 1;
    staged_row stages[MOST_STAGES];
    enter_stage(stages, site, 0, sizes);
    for (int k = 0; k < site->run->count; k += LANES) {
        ivec flags = ~(ivec){0};
        int64_t s = 0;
        for (; s < last && any_lane(flags &= passes_stage(stages + s, k, n_own, n_theirs)); s++) {
            if (n_entered == s + 1) enter_stage(stages + n_entered++, site, s + 1, sizes);
            for (int i = 0; i < LANES; i++)
                if (flags[i] && (flags[i] = -is_searched(site, k + i))) count_pair(&stages[s + 1].row, packed, k + i);
        }
        if (s == last) test_pairs(&stages[last].row, k, flags, n_own, n_theirs, floor, list);
    }
}

/* From the one listed site that holds every row. */
INLINE void set_margins(const pair_row *everyone, const uint64_t *packed, const int32_t *sizes) {
    const turned_run *run = everyone->run;
    staged_row staged;
    for (int64_t s = 0; s < everyone->groups->n_stages; s++) {
        run_margins *margins = memset(run->margins + s, 0, sizeof *margins);
        enter_stage(&staged, everyone, s, sizes);
        for (int k = 0; k < run->count; k++) {
            float cuts[2][N_TOTALS] = {{0}};
            if (s) count_pair(&staged.row, packed, k);
            for (int cut = 0, column = k; cut <= run->has_narrow; cut++, column += RUN_COLUMNS / 2)
                for (int total = 0; total < N_TOTALS; total++)
                    cuts[cut][total] = margins->totals.of[total][column] =
                        total == SQUARES ? (float)squares_of(&staged.row, WIDE, column) : everyone->joint->of[total][column];
            for (int v = 0; v < N_CODINGS; v++)
                set_moments(margins->moments[v][0] + k, RUN_COLUMNS, cuts[WIDE], cuts[NARROW], v,
                            (float)staged.row.stage->totals[COUNT]);
        }
    }
}

KERNEL int64_t run_bytes(const row_groups *groups) {
    return LISTED_AT_ONCE * (sizeof(counter) + 2 * groups->n_groups * sizeof(column_counts));
}

/* Offers each pair of a listed site before `end` and a later site of the run, if it passes every stage, and
 * its z in the last is above `floor`. A pair's number is the first's place times `list->n_markers`, plus the
 * second's. With no list, the one listed site holds every row, and this sets the run's margins.
 * `memory` holds `run_bytes`. */
KERNEL void scan_run(const row_groups *groups, const turned_run *run, const listed_sites *listed, int64_t end,
                     double floor, shortlist *list, void *memory) {
    counter *counters = memset(memory, 0, LISTED_AT_ONCE * sizeof *counters);
    column_counts *counts = (column_counts *)(counters + LISTED_AT_ONCE);
    column_totals joint[2] ALIGNED;
    for (int64_t first = 0; first < end; first += LISTED_AT_ONCE) {
        int n_sites = (int)smaller(LISTED_AT_ONCE, end - first);
        for (int j = 0; j < n_sites; j++) {
            counters[j].rows = listed->rows + listed->starts[first + j];
            counters[j].lengths = listed->lengths + 2 * (first + j) * groups->n_pieces;
            counters[j].has_narrow = listed->facts[(first + j) * N_SITE_FACTS + SITE_CODINGS] == N_CODINGS;
        }
        count_listed(groups, run->lines, counters, n_sites, counts);
        for (int64_t j = first; j < first + n_sites; j++) {
            pair_row row = {groups, groups->stages, run, run->margins, counts + 2 * (j - first) * groups->n_groups, joint,
                            counters[j - first].has_narrow, {{0}}, listed->facts + j * N_SITE_FACTS, listed->first + j};
            const uint64_t *packed = listed->packed + 2 * j * later_words(groups);
            const int32_t *sizes = listed->sizes + 2 * j * groups->n_groups;
            if (row.has_narrow) total_counts(groups->stages, row.counts, 1, joint);
            else total_counts(groups->stages, row.counts, 0, joint);
            if (!list) set_margins(&row, packed, sizes);
            else if (row.has_narrow && run->has_narrow) test_site(&row, packed, sizes, N_CODINGS, N_CODINGS, floor, list);
            else if (row.has_narrow) test_site(&row, packed, sizes, N_CODINGS, 1, floor, list);
            else if (run->has_narrow) test_site(&row, packed, sizes, 1, N_CODINGS, floor, list);
            else test_site(&row, packed, sizes, 1, 1, floor, list);
        }
    }
}
