/* The adders, for instruction sets with no three-input logic. */
#define ADDER_OPERATIONS 5

INLINE vec majority_not(vec a, vec b, vec c) { return b ^ ((a ^ b) & ~(b ^ c)); }

INLINE vec full_add(vec *sum, vec a, vec b) {
    vec before = *sum, between = before ^ a;
    *sum = between ^ b;
    return (before & a) | (between & b);
}
