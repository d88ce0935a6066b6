/* The interface between _core.pyx and the kernels, which are compiled once per instruction set. */
#ifndef CMENET_KERNELS_H
#define CMENET_KERNELS_H

#include <stdint.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "cmenet needs a little-endian machine"
#endif

#define GROUP 16 /* markers interleaved in a strip */
#define TILE 64  /* side of the square of pairs that is scored at once */
#define HELD_TILES 16 /* that share the cost of listing a marker's rows; see sparse.h */

/* Markers at one bit a row, from which the columns of effects are formed on the fly. */
typedef struct {
    const uint64_t *bits;  /* [row_of[marker]][n_words] */
    const int64_t *row_of; /* NULL if marker j is row j */
    const uint64_t *mask;  /* the rows in use */
    int64_t n_words, n_rows, n_markers;
} bit_matrix;

/* The weights of the eight lanes of a word: base + step * offset. */
typedef struct {
    int8_t offsets[2][4];     /* of each byte's low nibble, then of its high one; at most 63 in size */
    int16_t step[2], base[2]; /* each twice, to fill a word */
} word_weights;

enum { LOOP_CHEAPER, LOOP_DENSE, LOOP_SPARSE };

/* A residual, sorted and cut into lanes of up to 8 * depth rows that share one weight.
 * A 32-bit word holds a nibble of each of eight lanes; 2 * depth successive words complete them. */
typedef struct {
    int depth;              /* 1, 3, 7, 15 or 31 */
    int64_t n_words;        /* 32-bit words a marker: a multiple of 2 * depth */
    int64_t stride;         /* n_words, rounded up to 16 */
    int64_t chunk_words;    /* words that share a scale; few enough that int32 cannot overflow */
    int64_t n_chunks;
    int64_t n_used;         /* rows in the fit */
    const int32_t *source;  /* [stride * 32] slot in the transposed panel; -1 for padding */
    const word_weights *weights; /* one for each 2 * depth words */
    const float *scales;    /* one a chunk */
    const double *residual; /* [stride * 32], in lane order */
    int loop;               /* which fills the tiles; the results are the same */
} lane_plan;

/* Facts about each marker of a strip. "Minor" is the rarer level among the rows in use. */
enum {
    FACT_MARKER,
    FACT_PLUS_IS_MINOR,
    FACT_COUNT,           /* rows at the minor level */
    FACT_SUM,             /* their residuals */
    FACT_ERROR,           /* bounds the lanes' error over any subset of them */
    FACT_PARENT_SLOPE,    /* infinite if the marker may not be a parent */
    FACT_CONDITION_SLOPE, /* likewise */
    FACT_REGION,
    N_FACTS
};

enum { TERM_EITHER, TERM_BOTH, N_TERMS };

/* A run of markers in lane order, with a set bit for the minor level.
 * Of each two words, the second is kept and then the XOR of both. */
typedef struct {
    const uint32_t *lanes; /* [padded / GROUP][stride][GROUP] */
    const int32_t *terms;  /* [n_chunks + 1][N_TERMS][padded]: weighted by chunk, then counted */
    const double *facts;   /* [N_FACTS][padded] */
    int64_t padded;        /* a multiple of TILE */
    int64_t count;
} strip;

/* The best CMEs seen so far. A key is |score| over the entry threshold, or a bound on that. */
typedef struct {
    double *keys; /* a heap, worst first */
    int64_t *effects;
    int64_t size, capacity;
    double floor; /* lower keys are not wanted */
    double *region_keys; /* the best CME for each region of parents, whatever the floor */
    int64_t *region_effects;
    int64_t n_markers, min_count;
    int exact; /* recompute in float64 before listing */
} shortlist;

/* The findings' scan: see pair_counts.h. A site has a wide cut, and may have a narrow one within it. */
#define LINE_BYTES 64
#define RUN_COLUMNS (8 * LINE_BYTES) /* with narrow cuts, those are the second half */
#define GROUP_ROWS 65535             /* at most, so that a count fits in 16 bits */
#define PIECE_ROWS 1024              /* of a group, at most: many of their lines stay in the first-level cache */
#define LIST_BATCH 8
#define MOST_STAGES 8
#define PACKING_WORDS 513 /* of scratch, for each group */

enum { WIDE, NARROW };
enum { COUNT, SUM, SQUARES, N_TOTALS }; /* of the rows' values */
enum { SITE_CODINGS, SITE_IS_PARENT, SITE_IS_CONDITION, SITE_REGION, N_SITE_FACTS };

/* A scan in stages tests a pair on the first groups, and takes more only while it passes. */
typedef struct {
    int64_t n_groups;    /* with those of the stages before */
    const float *values; /* of each, centred on their rows */
    double totals[N_TOTALS];
    double floor; /* the |z| that a pair needs to go on */
} scan_stage;

/* The rows in use, in groups that share one value. A site's cut is *packed* if its bits are in the order
 * of the groups. The first stage's groups are also in pieces, of PIECE_ROWS rows but for the last. */
typedef struct {
    int64_t n_words, n_groups, n_pieces, n_stages;
    const uint64_t *first_rows, *later_rows; /* of the first stage, and of the others */
    const int32_t *group_of;    /* by row */
    const int32_t *lines;       /* by row of the first stage */
    const int64_t *starts;      /* [n_pieces + 1] the first line of each, which has one more than rows */
    const int64_t *first_piece; /* [n_groups + 1] */
    const int64_t *first_word;  /* [n_groups + 1] of a packed cut; multiples of 8 */
    const scan_stage *stages;
    int spares_small_cells; /* see pair_tests.h */
} row_groups;

typedef struct {
    float of[N_TOTALS][RUN_COLUMNS];
} column_totals;

enum { ALLELE_COUNT = NARROW + 1, N_CODINGS };
enum { CODED_MEAN, CODED_SUM, CODED_VARIANCE, CODED_SPREAD, N_MOMENTS }; /* see pair_stages.h */

/* Of the sites of a run alone, in one stage. */
typedef struct {
    column_totals totals;
    float moments[N_CODINGS][N_MOMENTS][RUN_COLUMNS];
} run_margins;

typedef struct {
    const uint16_t *rows;    /* each as the words before its line in its piece */
    const uint16_t *lengths; /* [site][n_pieces][2], without padding */
    const int64_t *starts;   /* of each site's rows */
    const uint64_t *packed;  /* [site][2][words] the wide cut and the narrow one, in the later stages */
    const int32_t *sizes;    /* [site][n_groups][2] the rows of each cut */
    const int32_t *facts;    /* [site][N_SITE_FACTS] */
    int64_t first;           /* the place in the scan of site 0 */
} listed_sites;

typedef struct {
    const void *lines;
    const uint64_t *packed;
    run_margins *margins; /* of each stage */
    const int32_t *facts;
    int64_t first, count;
    int has_narrow;
} turned_run;

typedef struct {
    const char *name;
    void (*pack_lanes)(const uint64_t *bits, int64_t n_words, int64_t count, uint64_t flip,
                       const lane_plan *plan, uint64_t *scratch, uint32_t *lanes);
    void (*sum_terms)(const lane_plan *plan, const uint32_t *lanes, int64_t padded, int32_t *terms);
    int64_t (*scan_bytes)(const lane_plan *plan);
    void (*scan_strips)(const lane_plan *plan, const strip *held, int64_t n_held, const strip *b,
                        shortlist *list, void *memory);
    void (*marker_sums)(const bit_matrix *x, const uint8_t *flip, int64_t count,
                        const double *vectors, int64_t n_vectors, double *out);
    void (*effect_counts)(const bit_matrix *x, const int64_t *effects, int64_t count, int64_t *out);
    void (*effect_sums)(const bit_matrix *x, const int64_t *effects, int64_t count,
                        const double *vectors, int64_t n_vectors, double *out);
    void (*effect_gram)(const bit_matrix *x, const int64_t *left, int64_t n_left,
                        const int64_t *right, int64_t n_right, double *out);
    void (*weighted_gram)(const bit_matrix *x, const int64_t *left, int64_t n_left,
                          const int64_t *right, int64_t n_right, const double *weights, int lower,
                          double *out);
    void (*add_effects)(const bit_matrix *x, const int64_t *effects, const double *coef,
                        int64_t count, double *out);
    double (*logistic_terms)(const double *y, const double *eta, const uint64_t *mask, int64_t n_rows,
                             double *residual, double *weights);
    void (*pack_sites)(const row_groups *groups, const uint64_t *wide, const uint64_t *narrow, int64_t count,
                       int with_first, uint64_t *scratch, uint64_t *packed);
    int64_t (*list_site)(const row_groups *groups, const uint64_t *packed, uint16_t *lengths, int32_t *sizes,
                         uint16_t *rows);
    void (*turn_columns)(const row_groups *groups, const uint64_t *const *columns, void *lines);
    int64_t (*run_bytes)(const row_groups *groups);
    void (*scan_run)(const row_groups *groups, const turned_run *run, const listed_sites *listed,
                     int64_t end, double floor, shortlist *list, void *memory);
} backend;

/* Fills `out` (room for four) with the back ends that this processor runs, best first. */
int available_backends(const backend **out);

void shortlist_offer(shortlist *list, double key, int64_t effect);
void offer_to_region(shortlist *list, int64_t region, double key, int64_t effect);

#endif
