/* Checks each back end against plain loops or the portable one, with no Python, so that it can run under an emulator. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernels.h"

enum { P = 67, PADDED = 128, N_EFFECTS = P * (2 * P - 1), N_CHOSEN = 30 };
#define NEW(type, count) ((type *)calloc(count, sizeof(type)))

static int failures;
static int64_t n, n_words;
static uint64_t *bits;

static void expect(const char *what, double found, double wanted, double tolerance) {
    if (!(fabs(found - wanted) <= tolerance) && failures++ < 10)
        printf("%s at n = %ld: %.12g, not %.12g\n", what, (long)n, found, wanted);
}

static int bit(int64_t marker, int64_t row) { return bits[marker * n_words + row / 64] >> row % 64 & 1; }

static int entry(int64_t effect, int64_t row) {
    if (effect < P) return 2 * bit(effect, row) - 1;
    int64_t j = (effect - P) / 2 / (P - 1), k = (effect - P) / 2 % (P - 1);
    return bit(k + (k >= j), row) != (effect - P) % 2 ? 2 * bit(j, row) - 1 : 0;
}

static void check_products(const backend *kernels, const bit_matrix *x, const double *r) {
    int64_t effects[N_CHOSEN], counts[2 * N_CHOSEN] = {0};
    double coef[N_CHOSEN], sums[N_CHOSEN] = {0}, gram[2][N_CHOSEN][N_CHOSEN] = {0}, *fitted = NEW(double, n);
    for (int e = 0; e < N_CHOSEN; e++) effects[e] = e ? rand() % N_EFFECTS : 0, coef[e] = e - 9;
    kernels->effect_counts(x, effects, N_CHOSEN, counts);
    kernels->effect_sums(x, effects, N_CHOSEN, r, 1, sums);
    kernels->effect_gram(x, effects, N_CHOSEN, effects, N_CHOSEN, gram[0][0]);
    kernels->weighted_gram(x, effects, N_CHOSEN, effects, N_CHOSEN, r, 0, gram[1][0]);
    kernels->add_effects(x, effects, coef, N_CHOSEN, fitted);
    for (int e = 0; e < N_CHOSEN; e++) {
        double balance = 0, sum = 0, product = 0, weighted = 0;
        for (int64_t i = 0; i < n; i++) {
            int value = entry(effects[e], i), both = value * entry(effects[7], i);
            balance += value, sum += value * r[i], product += both, weighted += both * r[i];
            fitted[i] -= coef[e] * value;
        }
        expect("counts", counts[2 * e] - counts[2 * e + 1], balance, 0);
        expect("sum", sums[e], sum, 1e-9);
        expect("gram", gram[0][e][7], product, 0);
        expect("weighted gram", gram[1][e][7], weighted, 1e-9);
    }
    for (int64_t i = 0; i < n; i++) expect("fitted", fitted[i], 0, 0);
    free(fitted);
}

static void check_logistic(const backend *kernels, uint64_t *mask, const double *eta) {
    double *y = NEW(double, n), *residual = NEW(double, n), *weights = NEW(double, n), loss = 0;
    for (int64_t i = 0; i < n; i++) y[i] = bit(3, i);
    uint64_t last_row = 1ull << (n - 1) % 64; /* left out, so that the last vector is not full */
    mask[n_words - 1] ^= last_row;
    double found = kernels->logistic_terms(y, eta, mask, n - 1, residual, weights);
    mask[n_words - 1] ^= last_row;
    for (int64_t i = 0; i < n - 1; i++) {
        double mean = 1 / (1 + exp(-eta[i]));
        expect("residual", residual[i], y[i] - mean, 1e-15);
        expect("weight", weights[i], mean * (1 - mean), 1e-15);
        loss -= log(y[i] ? mean : 1 - mean);
    }
    expect("loss", found, loss, 1e-9);
    free(y), free(residual), free(weights);
}

/* The residual is constant on each lane and sums to zero, so the lanes' keys are the true scores. */
static void check(const backend *kernels, int depth, int64_t n_pairs_of_lanes) {
    int64_t lane_rows = 8 * depth, n_groups = (2 * n_pairs_of_lanes + 7) / 8;
    lane_plan plan = {.depth = depth, .n_words = 2 * depth * n_groups, .chunk_words = 64 / depth * 2 * depth};
    plan.n_used = n = 2 * n_pairs_of_lanes * lane_rows, n_words = (n + 63) / 64;
    plan.stride = (plan.n_words + 15) / 16 * 16;
    plan.n_chunks = (plan.n_words + plan.chunk_words - 1) / plan.chunk_words;
    int32_t *source = NEW(int32_t, 32 * plan.stride), *terms = NEW(int32_t, (plan.n_chunks + 1) * 2 * PADDED);
    word_weights *weights = NEW(word_weights, n_groups);
    float *scales = NEW(float, plan.n_chunks);
    double *r = NEW(double, n), *in_lanes = NEW(double, 32 * plan.stride);
    uint64_t *mask = NEW(uint64_t, n_words), *scratch = NEW(uint64_t, (n_words + 7) / 8 * 512 + 8);
    uint32_t *lanes = NEW(uint32_t, PADDED * plan.stride);
    bits = NEW(uint64_t, P * n_words);
    plan.source = source, plan.weights = weights, plan.scales = scales, plan.residual = in_lanes;
    for (int64_t slot = 0; slot < 32 * plan.stride; slot++) source[slot] = -1;
    for (int64_t chunk = 0; chunk < plan.n_chunks; chunk++) scales[chunk] = 1.0f / 16384;
    for (int64_t lane = 0, offset = 0; lane < 2 * n_pairs_of_lanes; lane++) {
        word_weights *of_word = weights + lane / 8;
        if (lane % 8 == 0) {
            /* Whole words come in pairs of opposite bases. */
            int base = lane & 8 ? -of_word[-1].base[0] : lane + 16 <= 2 * n_pairs_of_lanes ? rand() % 8000 : 0;
            int step = 1 + rand() % 127;
            *of_word = (word_weights){.step = {step, step}, .base = {base, base}};
        }
        offset = of_word->offsets[lane & 1][lane % 8 / 2] = lane & 1 ? -offset : rand() % 127 - 63;
        int weight = of_word->base[0] + of_word->step[0] * offset;
        for (int64_t rank = 0; rank < lane_rows; rank++) {
            int64_t row = rank * 2 * n_pairs_of_lanes + lane;
            int64_t slot = (lane / 8 * 2 * depth + rank / 4) * 32 + lane % 8 * 4 + rank % 4;
            source[slot] = (row & ~511) + (row & 63) * 8 + (row >> 6 & 7);
            r[row] = in_lanes[slot] = weight / 16384.0;
            mask[row / 64] |= 1ull << row % 64;
            for (int j = 0; j < P; j++) bits[j * n_words + row / 64] |= (uint64_t)(rand() % 7 <= j % 6) << row % 64;
        }
    }
    bit_matrix x = {bits, NULL, mask, n_words, n, P};
    check_products(kernels, &x, r);
    check_logistic(kernels, mask, r);

    double facts[N_FACTS][PADDED] = {0};
    uint8_t flip[P] = {0};
    kernels->marker_sums(&x, flip, P, r, 1, facts[FACT_SUM]);
    for (int j = 0; j < PADDED; j++) {
        facts[FACT_MARKER][j] = j, facts[FACT_PLUS_IS_MINOR][j] = 1;
        facts[FACT_PARENT_SLOPE][j] = facts[FACT_CONDITION_SLOPE][j] = j < P ? 0.5 : INFINITY;
        for (int64_t i = 0; j < P && i < n; i++) facts[FACT_COUNT][j] += bit(j, i);
    }
    kernels->pack_lanes(bits, n_words, 64, 0, &plan, scratch, lanes);
    kernels->pack_lanes(bits + 64 * n_words, n_words, P - 64, 0, &plan, scratch, lanes + 64 * plan.stride);
    kernels->sum_terms(&plan, lanes, PADDED, terms);
    strip all = {lanes, terms, facts[0], PADDED, P};
    void *memory = aligned_alloc(64, (kernels->scan_bytes(&plan) + 63) / 64 * 64);
    for (int round = 0; round < 3; round++) {
        int exact = round == 1;
        plan.loop = round == 2 ? LOOP_SPARSE : LOOP_DENSE;
        static double keys[N_EFFECTS], by_effect[N_EFFECTS];
        static int64_t effects[N_EFFECTS];
        double region_key = 0;
        int64_t region_effect = -1;
        shortlist list = {keys, effects, 0, N_EFFECTS, 0, &region_key, &region_effect, P, 0, exact};
        kernels->scan_strips(&plan, &all, 1, &all, &list, memory);
        for (int e = 0; e < N_EFFECTS; e++) by_effect[e] = 0;
        for (int e = 0; e < list.size; e++) by_effect[effects[e]] = keys[e];
        for (int e = P; e < N_EFFECTS; e += 7) {
            double sum = 0, total = 0, squares = 0;
            for (int64_t i = 0; i < n; i++) {
                int value = entry(e, i);
                sum += value * r[i], total += value, squares += value * value;
            }
            double variance = n * squares - total * total;
            expect("key", by_effect[e], variance > 0 ? fabs(sum) / sqrt(variance) : 0, exact ? 1e-11 : 1e-6);
        }
    }
    void *blocks[] = {source, terms, weights, scales, r, in_lanes, mask, scratch, lanes, bits, memory};
    for (int i = 0; i < 11; i++) free(blocks[i]);
}

enum { SITES = 70, WORDS = 45, GROUPS = 3, SITE_PAIRS = SITES * SITES };

/* The findings' scan of random sites, in two stages. Returns how many pairs it lists, with their |z| in `keys`. */
static int64_t scan_pairs(const backend *kernels, int has_narrow, double *keys, int64_t *pairs) {
    enum { EACH = 64 * WORDS / GROUPS, PACKED = (EACH + 511) / 512 * 8 };
    static uint64_t cuts[2][SITES + 1][WORDS], masks[2][WORDS], packed[SITES + 1][2][GROUPS * PACKED], later[SITES + 1][2][PACKED];
    static uint64_t scratch[GROUPS * PACKING_WORDS] __attribute__((aligned(64)));
    static uint16_t rows[SITES + 1][64 * WORDS + 64], lengths[SITES + 1][2 * (GROUPS - 1)];
    static int32_t group_of[64 * WORDS], line_of[64 * WORDS], facts[SITES][N_SITE_FACTS], sizes[SITES + 1][GROUPS][2];
    static run_margins margins[2] __attribute__((aligned(64)));
    int64_t starts[GROUPS], first_piece[GROUPS + 1], first_word[GROUPS + 1], site_starts[SITES + 1];
    const uint64_t *columns[RUN_COLUMNS] = {0};
    srand(1);
    for (int g = 0; g < GROUPS; g++) starts[g] = g * (EACH + 1);
    for (int g = 0; g <= GROUPS; g++) first_piece[g] = g - (g == GROUPS), first_word[g] = g * PACKED;
    for (int i = 0; i < 64 * WORDS; i++) {
        group_of[i] = i % GROUPS, line_of[i] = (int32_t)starts[i % GROUPS] + i / GROUPS;
        masks[i % GROUPS == GROUPS - 1][i / 64] |= 1ull << i % 64;
    }
    scan_stage stages[2] = {{GROUPS - 1, (float[]){-1, 1}, {2 * EACH, 0, 2 * EACH}, 0.5},
                            {GROUPS, (float[]){-1, 1, 0}, {64 * WORDS, 0, 2 * EACH}, 0}};
    row_groups groups = {WORDS, GROUPS, GROUPS - 1, 2, masks[0], masks[1], group_of, line_of, starts, first_piece, first_word, stages, 1};
    memset(cuts, 0, sizeof cuts), memset(cuts[WIDE][SITES], 0xFF, sizeof cuts[WIDE][SITES]);
    for (int j = 0; j < SITES; j++) {
        for (int i = 0; i < 64 * WORDS; i++) {
            int copies = (rand() % 150 < 20 + j) + (rand() % 150 < 20 + j);
            for (int cut = 0; cut < copies && cut <= has_narrow; cut++) cuts[cut][j][i / 64] |= 1ull << i % 64;
        }
        facts[j][SITE_CODINGS] = has_narrow ? 3 : 1, facts[j][SITE_IS_PARENT] = facts[j][SITE_IS_CONDITION] = 1;
        columns[j] = cuts[WIDE][j], columns[RUN_COLUMNS / 2 + j] = has_narrow ? cuts[NARROW][j] : NULL;
    }
    kernels->pack_sites(&groups, cuts[WIDE][0], cuts[NARROW][0], SITES + 1, 1, scratch, packed[0][0]);
    kernels->pack_sites(&groups, cuts[WIDE][0], cuts[NARROW][0], SITES + 1, 0, scratch, later[0][0]);
    for (int j = 0; j <= SITES; j++) {
        kernels->list_site(&groups, packed[j][0], lengths[j], sizes[j][0], rows[j]);
        site_starts[j] = rows[j] - rows[0];
    }
    void *lines = aligned_alloc(64, LINE_BYTES * starts[GROUPS - 1]), *memory = aligned_alloc(64, kernels->run_bytes(&groups));
    memset(memory, 0, kernels->run_bytes(&groups));
    listed_sites sites = {rows[0], lengths[0], site_starts, later[0][0], sizes[0][0], facts[0], 0};
    listed_sites everyone = {rows[SITES], lengths[SITES], site_starts, later[SITES][0], sizes[SITES][0], (int32_t[N_SITE_FACTS]){0}, 0};
    turned_run run = {lines, later[0][0], margins, facts[0], 0, SITES, has_narrow};
    shortlist list = {keys, pairs, 0, SITE_PAIRS, 0, &(double){0}, &(int64_t){-1}, SITES, 2, 0};
    kernels->turn_columns(&groups, columns, lines);
    kernels->scan_run(&groups, &run, &everyone, 1, 0, NULL, memory);
    kernels->scan_run(&groups, &run, &sites, SITES - 1, 1, &list, memory);
    free(lines), free(memory);
    return list.size;
}

/* test_pair_scan.py compares the portable back end with NumPy. */
static void check_pairs(const backend *kernels, const backend *portable, int has_narrow) {
    static double keys[2][SITE_PAIRS];
    static int64_t pairs[2][SITE_PAIRS];
    int64_t count = scan_pairs(portable, has_narrow, keys[0], pairs[0]);
    expect("pairs over a z of 1", count > SITE_PAIRS / 10, 1, 0);
    expect("pairs listed", scan_pairs(kernels, has_narrow, keys[1], pairs[1]), count, 0);
    for (int i = 0; i < count; i++)
        for (int k = 0; k < count; k++)
            if (pairs[1][k] == pairs[0][i]) expect("a pair's z", keys[1][k], keys[0][i], 1e-5);
}

int main(void) {
    const backend *all[4];
    for (int i = 0, count = available_backends(all); i < count; i++) {
        for (int depth = 1; depth <= 31; depth = 2 * depth + 1) {
            check(all[i], depth, 1);
            check(all[i], depth, 290 / depth + 2);
        }
        for (int has_narrow = 0; has_narrow < 2; has_narrow++) check_pairs(all[i], all[count - 1], has_narrow);
        printf("%s: %d mismatches so far\n", all[i]->name, failures);
    }
    return failures != 0;
}
