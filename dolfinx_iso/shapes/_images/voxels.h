/* Loops over grids of three axes, in C order. An axis may have a single voxel. */

#include <math.h>
#include <string.h>

#define BUNDLE 16 /* lines side by side, for whole cache lines and for SIMD */
#define EACH_LINE for (int b = 0; b < BUNDLE; b++)

typedef float Row[BUNDLE];
typedef void LineRoutine(Row *restrict rows, int64_t n, const double *options, double *work);

/* Runs a routine on all lines along an axis. Arrays: values, sizes, the axis, and options. */
static int on_lines(void **arrays, LineRoutine *routine) {
  float *values = arrays[0];
  const int64_t *sizes = arrays[1], axis = *(int64_t *)arrays[2], n = sizes[axis];
  const int64_t count = sizes[0] * sizes[1] * sizes[2] / n;
  const int64_t stride = axis == 2 ? 1 : axis == 1 ? sizes[2] : count;
  double *work = malloc(n * (3 * sizeof(double) + sizeof(Row)));
  if (!work) return 0;
  Row *rows = (Row *)(work + 3 * n);
  for (int64_t first = 0; first < count; first += BUNDLE) {
    int64_t starts[BUNDLE];
    EACH_LINE {
      const int64_t line = first + b < count ? first + b : count - 1;
      starts[b] = line / stride * n * stride + line % stride;
    }
    const int adjacent = first + BUNDLE <= count && first % stride + BUNDLE <= stride;
    for (int64_t i = 0; i < n; i++)
      if (adjacent) memcpy(rows[i], values + starts[0] + i * stride, sizeof(Row));
      else EACH_LINE rows[i][b] = values[starts[b] + i * stride];
    routine(rows, n, arrays[3], work);
    for (int64_t i = 0; i < n; i++)
      if (adjacent) memcpy(values + starts[0] + i * stride, rows[i], sizeof(Row));
      else EACH_LINE values[starts[b] + i * stride] = rows[i][b];
  }
  free(work);
  return 1;
}

/* Adds second differences. Options: their factor, the passes, and 1 to mirror at the ends. */
static void diffuse_lines(Row *restrict rows, int64_t n, const double *options, double *work) {
  const float rate = options[0], end_rate = options[0] * options[2];
  for (int pass = 0; pass < options[1]; pass++) {
    Row step;
    EACH_LINE step[b] = rows[1][b] - rows[0][b], rows[0][b] += end_rate * step[b];
    for (Row *row = rows + 1; row < rows + n - 1; row++) EACH_LINE {
      const float next = row[1][b] - row[0][b];
      row[0][b] += rate * (next - step[b]), step[b] = next;
    }
    EACH_LINE rows[n - 1][b] -= end_rate * step[b];
  }
}

/* Carries distances along the line, and squares them. Options: the spacing. */
static void sweep_lines(Row *restrict rows, int64_t n, const double *options, double *work) {
  const float h = options[0];
  for (Row *row = rows; row < rows + n - 1; row++)
    EACH_LINE row[1][b] = row[0][b] + h < row[1][b] ? row[0][b] + h : row[1][b];
  for (Row *row = rows + n - 1; row > rows; row--)
    EACH_LINE row[-1][b] = row[0][b] + h < row[-1][b] ? row[0][b] + h : row[-1][b];
  for (int64_t i = 0; i < n; i++) EACH_LINE rows[i][b] *= rows[i][b];
}

/* The lower envelope of the parabolas line[j] + (h (i - j))^2. Options: the spacing h. */
static void envelope_lines(Row *restrict rows, int64_t n, const double *options, double *work) {
  const double h2 = options[0] * options[0];
  double *apex = work, *lifted = work + n, *start = work + 2 * n;
  EACH_LINE {
    int64_t count = 0;
    for (int64_t i = 0; i < n; i++) {
      if (isinf(rows[i][b])) continue;
      const double own = rows[i][b] + h2 * i * i;
      double from = -INFINITY;
      for (; count; count--) {
        from = (own - lifted[count - 1]) / (2 * h2 * (i - apex[count - 1]));
        if (from > start[count - 1]) break;
      }
      apex[count] = i, lifted[count] = own, start[count++] = from;
    }
    for (int64_t i = 0, j = 0; i < n && count; i++) {
      while (j + 1 < count && start[j + 1] < i) j++;
      const double square = lifted[j] + h2 * i * (i - 2 * apex[j]);
      rows[i][b] = square > 0 ? square : 0;
    }
  }
}

int diffuse(int64_t count, void **arrays, Table *tables) { return on_lines(arrays, diffuse_lines); }
int sweep(int64_t count, void **arrays, Table *tables) { return on_lines(arrays, sweep_lines); }
int envelope(int64_t count, void **arrays, Table *tables) {
  return on_lines(arrays, envelope_lines);
}

/* The spline's coefficients that count at a point, and their weights, axis by axis. */
typedef struct {
  int64_t offsets[3][4];
  double weights[3][4];
  int counts[3];
} Stencil;

/* Cubic B-splines with natural ends, beyond which they go on straight. */
static void find_stencil(const int64_t *sizes, const double *x, Stencil *stencil) {
  int64_t stride = 1;
  for (int a = 2; a >= 0; stride *= sizes[a--]) {
    const int64_t n = sizes[a];
    const double within = x[a] > n - 1 ? n - 1 : x[a] > 0 ? x[a] : 0, beyond = x[a] - within;
    const int64_t i = within < n - 1 ? (int64_t)within : n - 2;
    const double t = within - i, s = 1 - t;
    double w[4] = {s * s * s / 6, 2. / 3 - t * t * (1 - t / 2) - beyond,
                   2. / 3 - s * s * (1 - s / 2) + beyond, t * t * t / 6};
    if (i == 0) w[1] += 2 * w[0], w[2] -= w[0];
    if (i == n - 2) w[2] += 2 * w[3], w[1] -= w[3];
    int count = 0;
    for (int j = 0; j < 4; j++)
      if (i - 1 + j >= 0 && i - 1 + j < n && (w[j] != 0 || n == 1)) {
        stencil->offsets[a][count] = (i - 1 + j) * stride;
        stencil->weights[a][count++] = n == 1 ? 1 : w[j];
      }
    stencil->counts[a] = count;
  }
}

#define EACH_COEFFICIENT(s, statement)                                                \
  for (int i = 0; i < s.counts[0]; i++)                                               \
    for (int j = 0; j < s.counts[1]; j++)                                             \
      for (int k = 0; k < s.counts[2]; k++) {                                         \
        const int64_t at = s.offsets[0][i] + s.offsets[1][j] + s.offsets[2][k];       \
        const double weight = s.weights[0][i] * s.weights[1][j] * s.weights[2][k];    \
        statement;                                                                    \
      }

/* Arrays: the coefficients, their sizes, (count, 3) points, and room for the values. */
int evaluate(int64_t count, void **arrays, Table *tables) {
  const float *coefficients = arrays[0];
  Stencil s;
  for (int64_t p = 0; p < count; p++) {
    find_stencil(arrays[1], (double *)arrays[2] + 3 * p, &s);
    double value = 0;
    EACH_COEFFICIENT(s, value += weight * coefficients[at]);
    ((double *)arrays[3])[p] = value;
  }
  return 1;
}

/* Point by point, the least change that brings the value within its bounds (Kaczmarz).
   Arrays: the coefficients, their sizes, (count, 3) points, and (count, 2) bounds. */
int confine(int64_t count, void **arrays, Table *tables) {
  float *coefficients = arrays[0];
  Stencil s;
  for (int64_t p = 0; p < count; p++) {
    const double *bounds = (double *)arrays[3] + 2 * p;
    find_stencil(arrays[1], (double *)arrays[2] + 3 * p, &s);
    double value = 0, norm = 0;
    EACH_COEFFICIENT(s, (value += weight * coefficients[at], norm += weight * weight));
    if (value >= bounds[0] && value <= bounds[1]) continue;
    const double change = (bounds[value > bounds[1]] - value) / norm;
    EACH_COEFFICIENT(s, coefficients[at] += weight * change);
  }
  return 1;
}
