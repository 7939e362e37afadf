/* Multiplicative Schwarz sweeps over small clusters of a sparse matrix.

   Needs INDEX, the integer type of the matrix. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Added to the diagonal, relative to it, so that rounding makes no pivot negative. */
#define SHIFT 1e-12
#define TILE 16
#define RUN 3
/* From this size on, LAPACK's blocked routines are faster than `invert`. */
#define LARGE 200

typedef double vec __attribute__((vector_size(32), aligned(sizeof(double))));

/* A cluster's matrix is U^T U. Its factor is the lower triangle of W = U^-T, row by row. In single
   precision, W^T W is still symmetric and definite. */
typedef struct {
  const INDEX *offsets, *columns;
  const double *values;
  const int64_t *starts, *places; /* of each cluster, in `rows` and in `factors` */
  const int32_t *rows;
  uint8_t *runs; /* how many of the rows from each on are adjacent and have the same columns */
  float *factors;
} System;

/* out[0:TILE] -= the sum over first <= j < end of weights[j] * rows[j * pitch + (0:TILE)] */
static inline void subtract(double *out, const double *weights, const double *rows, int pitch,
                            int first, int end) {
  vec even[TILE / 4] = {{0}}, odd[TILE / 4] = {{0}};
  int j = first;
  for (; j + 1 < end; j += 2)
    for (int v = 0; v < TILE / 4; ++v) {
      even[v] += weights[j] * ((const vec *)(rows + j * pitch))[v];
      odd[v] += weights[j + 1] * ((const vec *)(rows + (j + 1) * pitch))[v];
    }
  for (int v = 0; v < TILE / 4; ++v) {
    if (j < end)
      even[v] += weights[j] * ((const vec *)(rows + j * pitch))[v];
    ((vec *)out)[v] -= even[v] + odd[v];
  }
}

/* U holds the matrix at first. Returns whether that is definite. */
static int invert(int n, int pitch, double *U, double *W, double *column, float *factor) {
  for (int i = 0; i < n; ++i) {
    double *u = U + i * pitch, *w = W + i * pitch;
    u[i] *= 1 + SHIFT;
    for (int j = 0; j < i; ++j)
      column[j] = U[j * pitch + i];
    for (int c = i / TILE * TILE; c < n; c += TILE)
      subtract(u + c, column, U + c, pitch, 0, i);
    if (!(u[i] > 0))
      return 0;
    memset(w, 0, (i / TILE + 1) * TILE * sizeof(double));
    w[i] = 1;
    for (int c = 0; c < i; c += TILE)
      subtract(w + c, column, W + c, pitch, c, i);
    const double scale = 1 / sqrt(u[i]);
    for (int j = i; j < n; ++j)
      u[j] *= scale;
    for (int j = 0; j <= i; ++j)
      *factor++ = w[j] *= scale;
  }
  return 1;
}

typedef struct {
  void (*dpotrf)(const char *, const int *, double *, const int *, int *);
  void (*dtrtri)(const char *, const char *, const int *, double *, const int *, int *);
} Lapack;

/* As `invert`. The lower triangle of these rows is the upper one of LAPACK's columns. */
static int invert_large(const Lapack *lapack, int n, int pitch, double *U, float *factor) {
  int info;
  for (int i = 0; i < n; ++i)
    U[i * pitch + i] *= 1 + SHIFT;
  lapack->dpotrf("U", &n, U, &pitch, &info);
  if (info || !(U[(n - 1) * (pitch + 1)] > 0)) /* not every LAPACK reports a NaN */
    return 0;
  lapack->dtrtri("U", "N", &n, U, &pitch, &info);
  for (int i = 0; i < n; ++i)
    for (int j = 0; j <= i; ++j)
      *factor++ = U[i * pitch + j];
  return 1;
}

static int like_the_next(const System *s, int32_t row) {
  const INDEX *at = s->offsets + row, length = at[1] - at[0];
  return at[2] - at[1] == length &&
         !memcmp(s->columns + at[0], s->columns + at[1], length * sizeof(INDEX));
}

/* Marks the clusters that are not definite, and leaves their factors at zero. `position` is -1 for
   each column. Returns whether there was enough memory. */
int factorise(const System *s, int64_t count, int largest, int32_t *position, uint8_t *failed,
              const Lapack *lapack) {
  const size_t size = (size_t)(largest + TILE + 4) * (largest + 1);
  double *U = malloc(2 * size * sizeof(double)), column[largest + 1];
  if (!U)
    return 0;
  for (int64_t p = 0; p < count; ++p) {
    const int32_t *rows = s->rows + s->starts[p];
    const int n = s->starts[p + 1] - s->starts[p], pitch = (n + TILE - 1) / TILE * TILE + 4;
    for (int i = 0; i < n; ++i)
      position[rows[i]] = i;
    memset(U, 0, ((size_t)n * pitch + 1) * sizeof(double));
    for (int i = 0; i < n; ++i) /* other columns land in the padding of the row before */
      for (INDEX e = s->offsets[rows[i]]; e < s->offsets[rows[i] + 1]; ++e)
        U[1 + i * pitch + position[s->columns[e]]] = s->values[e];
    for (int i = 0; i < n; ++i)
      position[rows[i]] = -1;
    uint8_t *runs = s->runs + s->starts[p];
    for (int i = n - 1; i >= 0; --i) {
      const int goes_on = i + 1 < n && rows[i + 1] == rows[i] + 1 && like_the_next(s, rows[i]);
      runs[i] = !goes_on ? 1 : runs[i + 1] < RUN ? runs[i + 1] + 1 : RUN;
    }
    float *factor = s->factors + s->places[p];
    failed[p] = !(n < LARGE || !lapack ? invert(n, pitch, U + 1, U + size, column, factor)
                            : invert_large(lapack, n, pitch, U + 1, factor));
    if (failed[p])
      memset(factor, 0, (s->places[p + 1] - s->places[p]) * sizeof(float));
  }
  free(U);
  return 1;
}

/* Of `count` rows with the same columns, which share the costly reads of x. */
static inline __attribute__((always_inline)) void residuals(const System *s, int32_t row, int count,
                                                            const double *b, const double *x,
                                                            double *r) {
  const int length = s->offsets[row + 1] - s->offsets[row];
  const INDEX *columns = s->columns + s->offsets[row];
  const double *values = s->values + s->offsets[row];
  vec sums[RUN] = {{0}};
  double rest[RUN] = {0};
  int e = 0;
  for (; e + 3 < length; e += 4) {
    const vec gathered = {x[columns[e]], x[columns[e + 1]], x[columns[e + 2]], x[columns[e + 3]]};
#pragma GCC unroll 3
    for (int i = 0; i < count; ++i)
      sums[i] += *(const vec *)(values + i * length + e) * gathered;
  }
  for (; e < length; ++e)
#pragma GCC unroll 3
    for (int i = 0; i < count; ++i)
      rest[i] += values[i * length + e] * x[columns[e]];
#pragma GCC unroll 3
  for (int i = 0; i < count; ++i)
    r[i] = b[row + i] - ((sums[i][0] + sums[i][1]) + (sums[i][2] + sums[i][3]) + rest[i]);
}

/* Solves on the clusters from `first` to before `end`, or on the same ones backwards. */
void sweep(const System *s, int64_t first, int64_t end, int backwards, int largest, const double *b,
           double *x) {
  double r[largest + 1], change[largest + 1];
  for (int64_t step = first; step < end; ++step) {
    const int64_t p = backwards ? first + end - 1 - step : step;
    const int32_t *rows = s->rows + s->starts[p];
    const int n = s->starts[p + 1] - s->starts[p];
    const float *w = s->factors + s->places[p];
    const uint8_t *runs = s->runs + s->starts[p];
    for (int i = 0; i < n; i += runs[i])
      if (runs[i] == 1)
        residuals(s, rows[i], 1, b, x, r + i);
      else if (runs[i] == 2)
        residuals(s, rows[i], 2, b, x, r + i);
      else
        residuals(s, rows[i], RUN, b, x, r + i);
    if (n == 1) {
      x[*rows] += (double)*w * *w * *r;
      continue;
    }
    memset(change, 0, n * sizeof(double));
    for (int i = 0; i < n; w += ++i) {
      double y = 0;
#pragma omp simd reduction(+ : y)
      for (int j = 0; j <= i; ++j)
        y += w[j] * r[j];
#pragma omp simd
      for (int j = 0; j <= i; ++j)
        change[j] += y * w[j];
    }
    for (int i = 0; i < n; ++i)
      x[rows[i]] += change[i];
  }
}
