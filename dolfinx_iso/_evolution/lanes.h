/* Vectors that hold one number for each of several cells, points or triangles. */

#ifdef __AVX512F__
#define LANE_BITS 3
#else
#define LANE_BITS 2
#endif
#define LANES (1 << LANE_BITS)

typedef double vec __attribute__((vector_size(LANES * sizeof(double))));
typedef int64_t mask __attribute__((vector_size(LANES * sizeof(double)))); /* of comparisons */

/* A loop with a short constant count. Unrolled, it keeps its arrays in registers. */
#define EACH(i, count) _Pragma("GCC unroll 12") for (int i = 0; i < (count); ++i)
#define INLINE static inline __attribute__((always_inline))

INLINE vec all(double x) { return x - (vec){0}; }
INLINE vec where(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
INLINE vec lesser(vec a, vec b) { return where((mask)(a < b), a, b); }
INLINE vec greater(vec a, vec b) { return where((mask)(a > b), a, b); }
INLINE vec magnitude(vec a) { return (vec)((mask)a & INT64_MAX); }
INLINE vec clamped(vec a, vec low, vec high) { return lesser(greater(a, low), high); }

INLINE vec root(vec a) {
  vec result;
#pragma omp simd
  for (int lane = 0; lane < LANES; ++lane)
    result[lane] = sqrt(a[lane]);
  return result;
}

INLINE int any(mask m) {
  int64_t found = 0;
  EACH(lane, LANES) found |= m[lane];
  return found != 0;
}

INLINE vec inner(const vec *a, const vec *b) {
  vec sum = a[0] * b[0];
  EACH(i, DIM - 1) sum += a[i + 1] * b[i + 1];
  return sum;
}

/* Sets `dual` to the gradients of the coordinates along `edges`. Returns the determinant. */
INLINE vec invert(vec edges[DIM][DIM], vec dual[DIM][DIM]) {
  EACH(i, DIM) EACH(a, DIM) {
#if DIM == 2
    dual[i][a] = i == a ? edges[1 - i][1 - a] : -edges[1 - i][1 - a];
#else
    const vec *u = edges[(i + 1) % 3], *v = edges[(i + 2) % 3];
    dual[i][a] = u[(a + 1) % 3] * v[(a + 2) % 3] - u[(a + 2) % 3] * v[(a + 1) % 3];
#endif
  }
  const vec determinant = inner(edges[0], dual[0]), scale = 1 / determinant;
  EACH(i, DIM) EACH(a, DIM) dual[i][a] *= scale;
  return determinant;
}

/* The item in a lane of the batch that starts at `first`. Spare lanes repeat the last item. */
INLINE int64_t item_in(int64_t first, int lane, int64_t count) {
  return first + lane < count ? first + lane : count - 1;
}

/* Copies a row of numbers into one lane of as many vectors. */
INLINE void set_lane(void *vectors, int lane, const double *row, int size) {
  EACH(i, size) ((vec *)vectors)[i][lane] = row[i];
}

INLINE void *on_boundary(void *address) {
  return (void *)(((uintptr_t)address + sizeof(vec) - 1) / sizeof(vec) * sizeof(vec));
}

#define NEW_ALIGNED(arena, type, count)                                                            \
  ((type *)on_boundary(take(arena, sizeof(type) * (count) + sizeof(vec))))

/* Gives an empty table its final size. */
static void *sized(Arena *arena, Table *table, int64_t bytes) {
  reserve(table, bytes);
  return extend(arena, table, bytes);
}
