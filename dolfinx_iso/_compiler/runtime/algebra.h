/* Dense algebra over a batch of points. Arrays are (item, BATCH) vectors of LANES points,
   of which the first nv are in use. */

typedef double vec __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));

static inline int padded(int n) { return (n + LANES - 1) / LANES * LANES; }

static inline vec splat(double a) { return (vec){a, a, a, a}; }

static inline double lane_sum(vec a) { return (a[0] + a[1]) + (a[2] + a[3]); }

static inline vec lane_sums(vec a, vec b, vec c, vec d) {
  vec ab = (vec){a[0], b[0], a[2], b[2]} + (vec){a[1], b[1], a[3], b[3]};
  vec cd = (vec){c[0], d[0], c[2], d[2]} + (vec){c[1], d[1], c[3], d[3]};
  return (vec){ab[0], ab[1], cd[0], cd[1]} + (vec){ab[2], ab[3], cd[2], cd[3]};
}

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
static inline void contract(const Table *t, const double *dofs, int stride, double *modes) {
  for (int m = 0; m < t->count; ++m) {
    const double *row = t->matrix + m * padded(t->rows);
    double sum = 0;
    for (int i = 0; i < t->rows; ++i)
      sum += row[i] * dofs[i * stride];
    modes[m] = sum;
  }
}

/* The polynomial with these coefficients, at one vector of points. */
static inline vec evaluate(const Table *t, const double *modes, const vec *monomials) {
  vec sum = splat(0);
  for (int m = 0; m < t->count; ++m)
    sum += modes[m] * monomials[(t->first + m) * BATCH];
  return sum;
}

static void tabulate(const Table *t, const vec *monomials, int nv, vec *restrict values) {
  const int rows = padded(t->rows);
  for (int i = 0; i < rows; i += 4)
    for (int v = 0; v < nv; ++v) {
      vec sum[4] = {{0}};
      for (int m = 0; m < t->count; ++m)
        for (int r = 0; r < 4; ++r)
          sum[r] += t->matrix[m * rows + i + r] * monomials[(t->first + m) * BATCH + v];
      for (int r = 0; r < 4; ++r)
        values[(i + r) * BATCH + v] = sum[r];
    }
}

/* product = sum over the n pairs and all points of left * right^T, in tiles of 2 by 4. */
static void multiply(int n, const vec *const *left, const vec *right, int rows, int cols, int nv,
                     double *restrict product) {
  for (int i = 0; i < rows; i += 2)
    for (int j = 0; j < cols; j += 4) {
      vec sum[2][4] = {{{0}}};
      for (int a = 0; a < n; ++a) {
        const vec *l = left[a] + i * BATCH, *r = right + (a * cols + j) * BATCH;
        for (int v = 0; v < nv; ++v)
          for (int s = 0; s < 4; ++s) {
            sum[0][s] += l[v] * r[s * BATCH + v];
            sum[1][s] += l[BATCH + v] * r[s * BATCH + v];
          }
      }
      for (int s = 0; s < 2; ++s)
        *(vec *)(product + (i + s) * cols + j) =
            lane_sums(sum[s][0], sum[s][1], sum[s][2], sum[s][3]);
    }
}
