/* Transposes eight 64 x 64 bit matrices at once; m[i][s] is row i of matrix s. */

/* Three of the six rounds, in registers: those that pair rows 4, 2 and 1 times `unit` apart. */
INLINE void swap_rounds(uint64_t (*m)[8], int s, int unit) {
    wvec rows[8];
    for (int i = 0; i < 8; i++) rows[i] = (wvec)load(&m[i * unit][s]);
#pragma GCC unroll 3
    for (int apart = 4; apart; apart >>= 1) {
        int step = apart * unit;
        uint64_t keep = UINT64_MAX / (((uint64_t)1 << step) + 1);
#pragma GCC unroll 4
        for (int i = 0; i < 8; i = (i + apart + 1) & ~apart) {
            wvec swap = (rows[i] >> step ^ rows[i + apart]) & keep;
            rows[i] ^= swap << step;
            rows[i + apart] ^= swap;
        }
    }
    for (int i = 0; i < 8; i++) store(&m[i * unit][s], (vec)rows[i]);
}

INLINE void transpose_bits(uint64_t (*m)[8]) {
    for (int s = 0; s < 8; s += VECTOR_WORDS) {
        for (int i = 0; i < 8; i++) swap_rounds(m + i, s, 8);
        for (int i = 0; i < 64; i += 8) swap_rounds(m + i, s, 1);
    }
}
