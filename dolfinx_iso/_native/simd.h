/* Vectors of doubles, as wide as the processor's. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef __AVX512F__
#define WIDE 8
#else
#define WIDE 4
#endif

typedef double wide __attribute__((vector_size(WIDE * sizeof(double)), aligned(sizeof(double))));
typedef float singles __attribute__((vector_size(WIDE * sizeof(float)), aligned(sizeof(float))));

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")

#ifdef __clang__
#define SHUFFLE __builtin_shufflevector
#else
typedef long long lane_numbers __attribute__((vector_size(WIDE * sizeof(long long))));
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (lane_numbers){__VA_ARGS__})
#endif

/* The sums of adjacent lanes: first those of a, then those of b. */
INLINE wide pair_sums(wide a, wide b) {
#if WIDE == 8
  return SHUFFLE(a, b, 0, 2, 4, 6, 8, 10, 12, 14) + SHUFFLE(a, b, 1, 3, 5, 7, 9, 11, 13, 15);
#else
  return SHUFFLE(a, b, 0, 2, 4, 6) + SHUFFLE(a, b, 1, 3, 5, 7);
#endif
}

INLINE double sum_of_lanes(wide a) {
#if WIDE == 8
  a += SHUFFLE(a, a, 4, 5, 6, 7, 4, 5, 6, 7);
#endif
  return (a[0] + a[2]) + (a[1] + a[3]);
}

/* Lane i is the sum of all lanes of v[i]. */
INLINE wide sums_of_lanes(const wide v[WIDE]) {
  const wide first = pair_sums(pair_sums(v[0], v[1]), pair_sums(v[2], v[3]));
#if WIDE == 8
  return pair_sums(first, pair_sums(pair_sums(v[4], v[5]), pair_sums(v[6], v[7])));
#else
  return first;
#endif
}

INLINE wide widened(singles a) {
#ifdef __AVX512F__ /* GCC would convert the two halves one by one */
  wide result;
  __asm__("vcvtps2pd %1, %0" : "=v"(result) : "vm"(a));
  return result;
#else
  return (wide){a[0], a[1], a[2], a[3]};
#endif
}
