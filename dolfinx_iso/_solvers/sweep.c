/* Multiplicative Schwarz sweeps over small patches of a sparse matrix.

   Needs INDEX, the integer type of the matrix. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Added to the diagonal, relative to it, so that rounding makes no pivot negative. */
#define SHIFT 1e-12
#define TILE 16

typedef double vec __attribute__((vector_size(32), aligned(sizeof(double))));

/* A patch's matrix is U^T U. Its factor is the lower triangle of W = U^-T, row by row. In single
   precision, W^T W is still symmetric and definite. */
typedef struct {
  const INDEX *offsets, *columns;
  const double *values;
  const int64_t *starts, *places; /* of each patch, in `rows` and in `factors` */
  const int32_t *rows;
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

/* Marks the patches that are not definite, and leaves their factors at zero. `position` is -1 for
   each column. Returns whether there was enough memory. */
int factorise(const System *s, int64_t count, int largest, int32_t *position, uint8_t *failed) {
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
    float *factor = s->factors + s->places[p];
    if ((failed[p] = !invert(n, pitch, U + 1, U + size, column, factor)))
      memset(factor, 0, (s->places[p + 1] - s->places[p]) * sizeof(float));
  }
  free(U);
  return 1;
}

static inline double residual(const System *s, int32_t row, const double *b, const double *x) {
  const INDEX *columns = s->columns, end = s->offsets[row + 1];
  const double *values = s->values;
  vec even = {0}, odd = {0};
  INDEX e = s->offsets[row];
  for (; e + 7 < end; e += 8) {
    const INDEX *c = columns + e;
    even += *(const vec *)(values + e) * (vec){x[c[0]], x[c[1]], x[c[2]], x[c[3]]};
    odd += *(const vec *)(values + e + 4) * (vec){x[c[4]], x[c[5]], x[c[6]], x[c[7]]};
  }
  even += odd;
  double sum = (even[0] + even[1]) + (even[2] + even[3]);
  for (; e < end; ++e)
    sum += values[e] * x[columns[e]];
  return b[row] - sum;
}

/* Solves on the patches from `first` to before `end`, or on the same ones backwards. */
void sweep(const System *s, int64_t first, int64_t end, int backwards, int largest, const double *b,
           double *x) {
  double r[largest + 1], change[largest + 1];
  for (int64_t step = first; step < end; ++step) {
    const int64_t p = backwards ? first + end - 1 - step : step;
    const int32_t *rows = s->rows + s->starts[p];
    const int n = s->starts[p + 1] - s->starts[p];
    const float *w = s->factors + s->places[p];
    if (n == 1) {
      x[*rows] += (double)*w * *w * residual(s, *rows, b, x);
      continue;
    }
    for (int i = 0; i < n; ++i)
      r[i] = residual(s, rows[i], b, x), change[i] = 0;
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
