/* The sweeps of sweep.c for a complex matrix, which need be neither symmetric nor Hermitian.

   Needs INDEX, the integer type of the matrix. */

#include <complex.h>
#include <stdint.h>
#include <string.h>

/* Added to the diagonal, relative to it, so that rounding makes no pivot negative. */
#define SHIFT 1e-12

typedef double complex scalar;

/* A cluster's factor is its L U, row by row, with the reciprocals of the pivots on the diagonal. */
typedef struct {
  const INDEX *offsets, *columns;
  const scalar *values;
  const int64_t *starts, *places; /* of each cluster, in `rows` and in `factors` */
  const int32_t *rows;
  uint8_t *unused;
  scalar *factors;
} System;

/* C's own product tests for infinities, which keeps loops from being vectorised. */
static inline scalar times(scalar a, scalar b) {
  return __builtin_complex(creal(a) * creal(b) - cimag(a) * cimag(b),
                           creal(a) * cimag(b) + cimag(a) * creal(b));
}

static inline scalar dot(const scalar *a, const scalar *b, int n) {
  scalar sum = 0;
  for (int j = 0; j < n; ++j)
    sum += times(a[j], b[j]);
  return sum;
}

/* Returns whether the pivots stay clear of the negative real axis. They do if the matrix is
   definite after a turn by less than three eighths of the circle, and then it needs no pivoting. */
static int decompose(int n, scalar *A) {
  for (int i = 0; i < n; ++i)
    A[i * n + i] *= 1 + SHIFT;
  for (int i = 0; i < n; ++i) {
    scalar *restrict row = A + i * n;
    for (int k = 0; k < i; ++k) {
      const scalar *restrict above = A + k * n;
      const scalar weight = row[k] = times(row[k], above[k]);
      for (int j = k + 1; j < n; ++j)
        row[j] -= times(weight, above[j]);
    }
    const double real = creal(row[i]), imaginary = cimag(row[i]);
    if (!(real + imaginary > 0 || real - imaginary > 0))
      return 0;
    row[i] = 1 / row[i];
  }
  return 1;
}

int64_t factor_size(int64_t n) { return n * n; }

int factorise(const System *s, int64_t count, int largest, int32_t *position, uint8_t *failed) {
  for (int64_t p = 0; p < count; ++p) {
    const int32_t *rows = s->rows + s->starts[p];
    const int n = s->starts[p + 1] - s->starts[p];
    scalar *A = s->factors + s->places[p];
    memset(A, 0, (size_t)n * n * sizeof(scalar));
    for (int i = 0; i < n; ++i)
      position[rows[i]] = i;
    for (int i = 0; i < n; ++i)
      for (INDEX e = s->offsets[rows[i]]; e < s->offsets[rows[i] + 1]; ++e)
        if (position[s->columns[e]] >= 0)
          A[i * n + position[s->columns[e]]] = s->values[e];
    for (int i = 0; i < n; ++i)
      position[rows[i]] = -1;
    if ((failed[p] = !decompose(n, A)))
      memset(A, 0, (size_t)n * n * sizeof(scalar));
  }
  return 1;
}

void sweep(const System *s, int64_t first, int64_t end, int backwards, int largest, const scalar *b,
           scalar *x) {
  scalar r[largest + 1];
  for (int64_t step = first; step < end; ++step) {
    const int64_t p = backwards ? first + end - 1 - step : step;
    const int32_t *rows = s->rows + s->starts[p];
    const int n = s->starts[p + 1] - s->starts[p];
    const scalar *A = s->factors + s->places[p];
    for (int i = 0; i < n; ++i) {
      scalar sum = dot(A + i * n, r, i);
      for (INDEX e = s->offsets[rows[i]]; e < s->offsets[rows[i] + 1]; ++e)
        sum += times(s->values[e], x[s->columns[e]]);
      r[i] = b[rows[i]] - sum;
    }
    for (int i = n - 1; i >= 0; --i) {
      r[i] = times(r[i] - dot(A + i * n + i + 1, r + i + 1, n - i - 1), A[i * n + i]);
      x[rows[i]] += r[i];
    }
  }
}
