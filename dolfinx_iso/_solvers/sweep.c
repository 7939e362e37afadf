/* Multiplicative Schwarz sweeps over small clusters of a sparse matrix.

   Needs INDEX, the integer type of the matrix, and cholesky.h. */

#define RUN 6

INLINE wide gather(const double *x, const INDEX *at) {
#if WIDE == 8
  return (wide){x[at[0]], x[at[1]], x[at[2]], x[at[3]], x[at[4]], x[at[5]], x[at[6]], x[at[7]]};
#else
  return (wide){x[at[0]], x[at[1]], x[at[2]], x[at[3]]};
#endif
}

typedef struct {
  const INDEX *offsets, *columns;
  const double *values;
  const int64_t *starts, *places; /* of each cluster, in `rows` and in `factors` */
  const int32_t *rows;
  uint8_t *runs; /* how many of the rows from each on are adjacent and have the same columns */
  float *factors;
} System;

static int like_the_next(const System *s, int32_t row) {
  const INDEX *at = s->offsets + row, length = at[1] - at[0];
  return at[2] - at[1] == length &&
         !memcmp(s->columns + at[0], s->columns + at[1], length * sizeof(INDEX));
}

/* Copy the lower triangle on some ascending rows into panels. `position` is -1 for each column. */
static void extract(const System *s, const int32_t *rows, int n, int32_t *position, wide *matrix) {
  memset(matrix, 0, (panel(matrix, panels_of(n)) - matrix) * sizeof(wide));
  for (int i = 0; i < n; ++i)
    position[rows[i]] = i;
  for (int i = 0; i < n; ++i) {
    double *out = (double *)panel(matrix, i / WIDE) + i % WIDE;
    const INDEX end = s->offsets[rows[i] + 1];
    for (INDEX e = s->offsets[rows[i]]; e < end && s->columns[e] <= rows[i]; ++e)
      out[position[s->columns[e]] * WIDE] = s->values[e];
  }
  for (int i = 0; i < n; ++i)
    position[rows[i]] = -1;
}

/* Marks the clusters that are not definite, and leaves their factors at zero. `position` is -1 for
   each column. Returns whether there was enough memory. */
int factorise(const System *s, int64_t count, int largest, int32_t *position, uint8_t *failed) {
  const size_t panels = panels_of(largest) + 1;
  wide *matrix = aligned_alloc(sizeof(wide), panels * (panels + 1) * WIDE * sizeof(wide));
  if (!matrix)
    return 0;
  for (int64_t p = 0; p < count; ++p) {
    const int32_t *rows = s->rows + s->starts[p];
    const int n = s->starts[p + 1] - s->starts[p];
    uint8_t *runs = s->runs + s->starts[p];
    for (int i = n - 1; i >= 0; --i) {
      const int goes_on = i + 1 < n && rows[i + 1] == rows[i] + 1 && like_the_next(s, rows[i]);
      runs[i] = !goes_on ? 1 : runs[i + 1] < RUN ? runs[i + 1] + 1 : RUN;
    }
    extract(s, rows, n, position, matrix);
    float *factor = s->factors + s->places[p];
    if ((failed[p] = !decompose(n, matrix, factor)))
      memset(factor, 0, (s->places[p + 1] - s->places[p]) * sizeof(float));
  }
  free(matrix);
  return 1;
}

/* What is fetched into the cache meanwhile, as a processor foresees neither of them. */
typedef struct {
  const double *values;
  const float *factor;
} Ahead;

/* Of `count` rows with the same columns, which share the costly reads of x. */
INLINE void residuals(const System *s, int32_t row, int count, const double *b, const double *x,
                      Ahead *ahead, double *r) {
  const int length = s->offsets[row + 1] - s->offsets[row];
  const INDEX *columns = s->columns + s->offsets[row];
  const double *values = s->values + s->offsets[row];
  wide sums[RUN] = {{0}};
  int e = 0;
  for (; e + WIDE <= length; e += WIDE) {
    const wide gathered = gather(x, columns + e);
    UNROLL for (int i = 0; i < count; ++i) {
      sums[i] += *(const wide *)(values + i * length + e) * gathered;
      __builtin_prefetch(ahead->values + e * count + i * WIDE);
    }
    __builtin_prefetch(ahead->factor, 0, 2);
    ahead->factor += 2 * WIDE;
  }
  if (length >= WIDE) { /* the last entries overlap those before them */
    static const double ramp[2 * WIDE] = {[WIDE ... 2 * WIDE - 1] = 1};
    const wide gathered = gather(x, columns + length - WIDE) * *(const wide *)(ramp + length - e);
    UNROLL for (int i = 0; i < count; ++i) {
      sums[i] += *(const wide *)(values + (i + 1) * length - WIDE) * gathered;
    }
  } else
    for (; e < length; ++e)
      UNROLL for (int i = 0; i < count; ++i) sums[i][0] += values[i * length + e] * x[columns[e]];
  UNROLL for (int i = 0; i < count; ++i) r[i] = b[row + i] - sum_of_lanes(sums[i]);
}

/* Solves on the clusters from `first` to before `end`, or on the same ones backwards. */
void sweep(const System *s, int64_t first, int64_t end, int backwards, int largest, const double *b,
           double *x) {
  double r[largest + WIDE] __attribute__((aligned(sizeof(wide))));
  for (int64_t step = first; step < end; ++step) {
    const int64_t p = backwards ? first + end - 1 - step : step;
    const int32_t *rows = s->rows + s->starts[p];
    const int n = s->starts[p + 1] - s->starts[p];
    const uint8_t *runs = s->runs + s->starts[p];
    Ahead ahead = {0, s->factors + s->places[p]};
    for (int i = 0, count; i < n; i += count) {
      count = runs[i];
      const INDEX next = s->offsets[rows[i + count < n ? i + count : i]];
      ahead.values = s->values + next;
      for (int line = 0; line < 6; ++line)
        __builtin_prefetch(s->columns + next + 16 * line);
      if (count == 1)
        residuals(s, rows[i], 1, b, x, &ahead, r + i);
      else if (count == 2)
        residuals(s, rows[i], 2, b, x, &ahead, r + i);
      else if (count < RUN)
        residuals(s, rows[i], count = 3, b, x, &ahead, r + i);
      else
        residuals(s, rows[i], RUN, b, x, &ahead, r + i);
    }
    solve(n, s->factors + s->places[p], r);
    for (int i = 0; i < n; ++i)
      x[rows[i]] += r[i];
  }
}
