/* Dense algebra over a batch of points. Needs simd.h.

   Arrays at the points are (item, BATCH) vectors of LANES points, of which the first nv are in use.
   Bases and element matrices have rows instead, whose pitch is a multiple of PADDING. */

#define LANES WIDE
#define BATCH (POINTS / LANES)
/* How many vectors wide a tile of four rows can be, and still stay in the registers. */
#define TILE (LANES == 8 ? 5 : 3)

typedef wide vec;

static inline int vectors(int n) { return (n + LANES - 1) / LANES; }

static inline int padded(int n) { return (n + PADDING - 1) / PADDING * PADDING; }

static inline vec splat(double a) { return a - (vec){0}; }

/* K = inverse of J. Returns the determinant. */
static inline vec invert(vec J[DIM][DIM], vec K[DIM][DIM]) {
#if DIM == 2
  K[0][0] = J[1][1], K[0][1] = -J[0][1], K[1][0] = -J[1][0], K[1][1] = J[0][0];
#else
  for (int i = 0; i < 3; ++i)
    for (int j = 0; j < 3; ++j)
      K[j][i] = J[(i + 1) % 3][(j + 1) % 3] * J[(i + 2) % 3][(j + 2) % 3] -
                J[(i + 1) % 3][(j + 2) % 3] * J[(i + 2) % 3][(j + 1) % 3];
#endif
  vec determinant = splat(0);
  for (int i = 0; i < DIM; ++i)
    determinant += J[0][i] * K[i][0];
  vec scale = 1 / determinant;
  for (int i = 0; i < DIM; ++i)
    for (int j = 0; j < DIM; ++j)
      K[i][j] *= scale;
  return determinant;
}

/* The monomial coefficients of the function with these degrees of freedom. */
static void contract(const Table *t, const double *dofs, int stride, double *modes) {
  const int n = padded(t->rows) / LANES;
  vec gathered[n + 1];
  memset(gathered + t->rows / LANES, 0, (n + 1 - t->rows / LANES) * sizeof(vec));
  for (int i = 0; i < t->rows; ++i)
    ((double *)gathered)[i] = dofs[i * stride];
  for (int m = 0; m < t->count; ++m) {
    vec sum = splat(0);
    for (int i = 0; i < n; ++i)
      sum += ((const vec *)t->matrix)[m * n + i] * gathered[i];
    modes[m] = sum_of_lanes(sum);
  }
}

/* n polynomials, whose coefficients lie `pitch` apart, at one vector of points. */
INLINE void evaluate(const Table *t, int n, const double *modes, int pitch, const vec *monomials,
                     vec *restrict values) {
  for (int i = 0; i < n; ++i)
    values[i] = splat(0);
  for (int m = 0; m < t->count; ++m)
    for (int i = 0; i < n; ++i)
      values[i] += modes[i * pitch + m] * monomials[(t->first + m) * BATCH];
}

/* One polynomial at all points, with enough sums at a time to fill the pipeline. */
static void evaluate_batch(const Table *t, const double *modes, const vec *monomials, int nv,
                           vec *restrict values) {
  int v = 0;
  for (; v + 4 <= nv; v += 4) {
    vec sums[4] = {{0}};
    for (int m = 0; m < t->count; ++m)
      UNROLL for (int i = 0; i < 4; ++i) {
        sums[i] += modes[m] * monomials[(t->first + m) * BATCH + v + i];
      }
    UNROLL for (int i = 0; i < 4; ++i) values[v + i] = sums[i];
  }
  for (; v < nv; ++v)
    evaluate(t, 1, modes, 0, monomials + v, values + v);
}

/* The left factor of a product: entry (i, k) is at[i * down + k * across]. */
typedef struct {
  const double *at;
  int down, across;
} Strided;

INLINE void multiply_tile(Strided left, const double *right, int depth, int pitch, int width,
                          int add, double *restrict out) {
  vec sums[4][TILE];
  UNROLL for (int i = 0; i < 4; ++i) {
    UNROLL for (int j = 0; j < width; ++j) sums[i][j] = add ? ((vec *)(out + i * pitch))[j] : splat(0);
  }
  for (int k = 0; k < depth; ++k, left.at += left.across, right += pitch)
    UNROLL for (int i = 0; i < 4; ++i) {
      UNROLL for (int j = 0; j < width; ++j) {
        sums[i][j] += left.at[i * left.down] * ((const vec *)right)[j];
      }
    }
  UNROLL for (int i = 0; i < 4; ++i) {
    UNROLL for (int j = 0; j < width; ++j) ((vec *)(out + i * pitch))[j] = sums[i][j];
  }
}

enum { SET, ADD, ADD_UPPER };

/* The (rows, cols) product of two matrices, of which `left` has rows up to a multiple of four. */
static void multiply(Strided left, const double *right, int rows, int depth, int cols, int how,
                     double *restrict out) {
  const int pitch = padded(cols), end = vectors(cols);
  for (int i = 0; i < rows; i += 4, left.at += 4 * left.down, out += 4 * pitch)
    for (int j = how == ADD_UPPER ? i / LANES : 0; j < end; j += TILE)
      switch (end - j < TILE ? end - j : TILE) {
#define CASE(width)                                                                                \
  case width:                                                                                      \
    multiply_tile(left, right + j * LANES, depth, pitch, width, how != SET, out + j * LANES);      \
    break;
        CASE(1) CASE(2) CASE(3)
#if TILE > 3
        CASE(4) CASE(5)
#endif
      }
}

/* (n, padded rows) the values of a basis at the first n points. */
static void tabulate(const Table *t, const vec *monomials, int n, double *values) {
  const Strided left = {(const double *)(monomials + t->first * BATCH), 1, POINTS};
  multiply(left, t->matrix, n, t->count, t->rows, SET, values);
}

/* Make the rows of a symmetric matrix sum to exactly zero. What rounding leaves of the sums is the
   same in all equal cells, so it acts like a reaction term of size epsilon / h^2. The entries give
   up their last five bits, which makes these sums exact, and those of the assembly too. */
static void balance_rows(int rows, int pitch, double *restrict matrix) {
  double low = INFINITY, high = 0;
  for (int i = 0; i < rows; ++i) {
    const double entry = fabs(matrix[i * pitch + i]);
    low = entry < low ? entry : low;
    high = entry > high ? entry : high;
  }
  if (!(low > 1e-4 * high)) /* a sliver's small entries need all their bits */
    return;
  const vec shift = splat(32 * high);
  for (int i = 0; i < rows; ++i) {
    vec *row = (vec *)(matrix + i * pitch), sums = splat(0);
    for (int j = 0; j < vectors(rows); ++j)
      sums += row[j] = (row[j] + shift) - shift;
    if (fabs(sum_of_lanes(sums)) < 1e-11 * high) /* anything larger is no rounding */
      matrix[i * pitch + i] -= sum_of_lanes(sums);
  }
}
