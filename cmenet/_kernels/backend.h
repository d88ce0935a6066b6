/* Builds one back end. The including file first defines, for its instruction set:
 *
 *   BACKEND, BACKEND_NAME, TARGET      the table's symbol, its name, the function attribute
 *   VECTOR_BYTES                       after which it includes vectors.h
 *   A_BLOCK                            markers that share a load in the hot loop: 1, 2 or 4
 *   majority_not(a, b, c)              the majority of a, b and ~c
 *   full_add(&sum, a, b)               adds two bit planes to `sum`; returns the carry
 *   ADDER_OPERATIONS                   what that costs
 *   zip_low(a, b), zip_high(a, b)      in each 128 bits, the bytes of a half of a and of b in turn
 *   nibble_counts(v, shift)            the popcount of each byte's low nibble, shifted left
 *   multiply_bytes(v, w)               in each 16-bit lane, the dot product of two int8 pairs; v >= 0
 *   add_bytes(v)                       in each 16-bit lane, the sum of its two unsigned bytes
 *   multiply_halves(v, w)              in each 32-bit lane, the dot product of two int16 pairs
 *   masked_sum(bits, values, n_words)  the sum of the values at set bits
 *   masked_sums(sets, count, ...)      the same for up to BATCH sets, each as if it were alone
 *   masked_add(bits, value, out, n)    adds `value` to `out` at set bits
 *   gather_rows(rows, source, ...)     writes 512 chosen rows of 64 markers in a strip's layout
 */
#include "columns.h"
#include "logistic.h"
#include "pack.h"
#include "tile.h"
#include "sparse.h"
#include "score.h"
#include "scan.h"
#include "pair_counts.h"
#include "pair_tests.h"
#include "pair_stages.h"

const backend BACKEND = {BACKEND_NAME, pack_lanes,  sum_terms,     scan_bytes,  scan_strips,   marker_sums,
                         effect_counts, effect_sums, effect_gram, weighted_gram, add_effects, logistic_terms,
                         pack_sites,    list_site,   turn_columns, run_bytes,  scan_run};
