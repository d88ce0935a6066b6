/* The logistic model's residuals, weights and loss, in one pass over the rows. */

INLINE dvec pick(wvec mask, dvec if_set, dvec if_clear) {
    return (dvec)((mask & (wvec)if_set) | (~mask & (wvec)if_clear));
}

/* exp(-size) for size >= 0, to within a few units in the last place. */
INLINE dvec exp_of_minus(dvec size) {
    const double rounder = 0x1.8p52, log2_high = 0x1.62e42feep-1, log2_low = 0x1.a39ef35793c76p-33;
    dvec x = -pick((wvec)(size > 700), (dvec){0} + 700, size);
    dvec shifted = x * 1.4426950408889634 + rounder, halvings = shifted - rounder;
    dvec rest = x - halvings * log2_high - halvings * log2_low, series = (dvec){0} + 1;
#pragma GCC unroll 13
    for (int power = 13; power; power--) series = 1 + series * (rest * (1.0 / power));
    return (dvec)((wvec)series + ((wvec)shifted << 52));
}

/* Sets the residuals and weights, to zero outside `mask`. Returns the summed loss.
 * As everywhere, the mask's bits past the last row are clear. */
KERNEL double logistic_terms(const double *y, const double *eta, const uint64_t *mask, int64_t n_rows,
                             double *residual, double *weights) {
    const dvec zero = {0};
    wvec lane_bit;
    for (int lane = 0; lane < VECTOR_WORDS; lane++) lane_bit[lane] = (uint64_t)1 << lane;
    double loss = 0;
    for (int64_t start = 0; start < n_rows; start += 512) {
        /* One logarithm serves many rows: each factor is at most 2, so 256 cannot overflow. */
        dvec product = zero + 1, linear = zero;
        for (int64_t i = start; i < smaller(start + 512, n_rows); i += VECTOR_WORDS) {
            dvec status = zero, predictor = zero;
            int whole = i + VECTOR_WORDS <= n_rows;
            if (whole) status = (dvec)load(y + i), predictor = (dvec)load(eta + i);
            else memcpy(&status, y + i, 8 * (n_rows - i)), memcpy(&predictor, eta + i, 8 * (n_rows - i));
            wvec used = (wvec)((lane_bit & (mask[i / 64] >> i % 64)) != 0), likely = (wvec)(predictor > 0);
            dvec odds = exp_of_minus(pick(likely, predictor, -predictor)), larger = 1 / (1 + odds);
            dvec left = pick(used, status - pick(likely, larger, odds * larger), zero);
            dvec weight = pick(used, odds * larger * larger, zero);
            product *= 1 + pick(used, odds, zero);
            linear += pick(used, pick(likely, predictor, zero) - status * predictor, zero);
            if (whole) store(residual + i, (vec)left), store(weights + i, (vec)weight);
            else memcpy(residual + i, &left, 8 * (n_rows - i)), memcpy(weights + i, &weight, 8 * (n_rows - i));
        }
        for (int lane = 0; lane < VECTOR_WORDS; lane++) loss += log(product[lane]) + linear[lane];
    }
    return loss;
}
