/* Multiplicative Schwarz sweeps over small clusters of a sparse matrix.

   Needs INDEX, the integer type of the matrix, and cholesky.h. */

#define RUN 6
/* Rows with fewer entries are not worth vectors. */
#define SHORT 12
/* By how many entries the cache is filled ahead of a sweep along consecutive rows. */
#define LEAD 512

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

/* Ones from the middle on. It masks the last vector of a row, which overlaps the one before. */
static const double ramp[2 * WIDE] = {[WIDE ... 2 * WIDE - 1] = 1};

/* Subtract the products of x with `count` rows, which share their columns and the reads of x. */
INLINE void subtract_long_rows(const INDEX *columns, const double *values, int length, int count,
                               const double *x, Ahead *ahead, double *r) {
  wide sums[RUN] = {{0}};
  int e = 0;
  for (; e + WIDE < length; e += WIDE) {
    const wide gathered = gather(x, columns + e);
    UNROLL for (int i = 0; i < count; ++i) {
      sums[i] += *(const wide *)(values + i * length + e) * gathered;
      __builtin_prefetch(ahead->values + e * count + i * WIDE);
    }
    __builtin_prefetch(ahead->factor, 0, 2);
    ahead->factor += 2 * WIDE;
  }
  const wide last = gather(x, columns + length - WIDE) * *(const wide *)(ramp + length - e);
  UNROLL for (int i = 0; i < count; ++i) {
    __builtin_prefetch(ahead->values + e * count + i * WIDE);
    r[i] -= sum_of_lanes(sums[i] + *(const wide *)(values + (i + 1) * length - WIDE) * last);
  }
}

INLINE double short_row(const INDEX *columns, const double *values, int length, const double *x) {
  double even = 0, odd = 0;
  int e = 0;
  for (; e + 1 < length; e += 2)
    even += values[e] * x[columns[e]], odd += values[e + 1] * x[columns[e + 1]];
  return even + odd + (e < length ? values[e] * x[columns[e]] : 0);
}

/* The residuals of a cluster. A range of rows is fetched from `lead` entries on. */
INLINE void residuals(const System *s, int64_t p, int lead, const double *b, const double *x,
                      double *r) {
  const int32_t *rows = s->rows + s->starts[p];
  const uint8_t *runs = s->runs + s->starts[p];
  const int n = s->starts[p + 1] - s->starts[p], is_range = rows[n - 1] - rows[0] < 2 * n;
  Ahead ahead = {0, s->factors + s->places[p] + (is_range ? lead : 0)};
  for (int i = 0, count; i < n; i += count) {
    const INDEX start = s->offsets[rows[i]], length = s->offsets[rows[i] + 1] - start;
    const INDEX *columns = s->columns + start;
    const double *values = s->values + start;
    count = length < SHORT ? 1 : runs[i] > 3 && runs[i] < RUN ? 3 : runs[i];
    const int64_t next = is_range ? (int64_t)start + lead : s->offsets[rows[i + count < n ? i + count : i]];
    ahead.values = s->values + next;
    for (int e = 0; e < (is_range ? length * count : length); e += 16)
      __builtin_prefetch(s->columns + next + e);
    for (int k = 0; k < count; ++k)
      r[i + k] = b[rows[i] + k];
    if (length < SHORT) {
      __builtin_prefetch(ahead.values);
      r[i] -= short_row(columns, values, length, x);
    } else if (count == 1)
      subtract_long_rows(columns, values, length, 1, x, &ahead, r + i);
    else if (count == 2)
      subtract_long_rows(columns, values, length, 2, x, &ahead, r + i);
    else if (count == 3)
      subtract_long_rows(columns, values, length, 3, x, &ahead, r + i);
    else
      subtract_long_rows(columns, values, length, RUN, x, &ahead, r + i);
  }
}

/* Solves on the clusters from `first` to before `end`, or on the same ones backwards. */
void sweep(const System *s, int64_t first, int64_t end, int backwards, int largest, const double *b,
           double *x) {
  double r[largest + WIDE] __attribute__((aligned(sizeof(wide))));
  for (int64_t step = first; step < end; ++step) {
    const int64_t p = backwards ? first + end - 1 - step : step;
    const int32_t *rows = s->rows + s->starts[p];
    const int n = s->starts[p + 1] - s->starts[p];
    const int entries = n * (s->offsets[rows[0] + 1] - s->offsets[rows[0]]);
    residuals(s, p, backwards ? -LEAD - entries : LEAD, b, x, r);
    solve(n, s->factors + s->places[p], r);
    for (int i = 0; i < n; ++i)
      x[rows[i]] += r[i];
  }
}
