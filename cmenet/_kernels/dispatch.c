/* Chooses the instruction set at run time. */
#include "kernels.h"

extern const backend avx512_backend, avx2_backend, neon_backend, portable_backend;

int available_backends(const backend **out) {
    int count = 0;
#if defined(__x86_64__)
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        out[count++] = &avx512_backend;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        out[count++] = &avx2_backend;
#elif defined(__aarch64__)
    out[count++] = &neon_backend;
#endif
    out[count++] = &portable_backend;
    return count;
}
