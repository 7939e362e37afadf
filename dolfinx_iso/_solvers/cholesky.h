/* Factorises and solves with the dense matrix of one cluster. Needs simd.h.

   The matrix is L L^T. Its rows come in panels of WIDE, which reach to the end of their diagonal
   tile D. The factor holds each panel as D^-1 (-L, I), in single precision: solving with L is then
   one product with each panel in turn. So the inverse stays symmetric and definite. */

/* Added to the diagonal, relative to it, so that rounding makes no pivot negative. */
#define SHIFT 1e-12
#define PANELS_AT_ONCE 3

INLINE int64_t panels_of(int64_t n) { return (n + WIDE - 1) / WIDE; }

int64_t factor_size(int64_t n) { return panels_of(n) * (panels_of(n) + 1) / 2 * WIDE * WIDE; }

/* The columns of a panel of the matrix. Column -1 takes the entries that are not wanted. */
INLINE wide *panel(wide *matrix, int64_t p) { return matrix + p * (p + 1) / 2 * WIDE + p + 1; }

/* Take the earlier columns out of the tiles in column q of `count` panels from p on. */
INLINE void update_tiles(wide *matrix, int p, int count, int q, wide tiles[][WIDE]) {
  const double *pivots = (const double *)panel(matrix, q);
  UNROLL for (int i = 0; i < count; ++i) {
    UNROLL for (int c = 0; c < WIDE; ++c) tiles[i][c] = panel(matrix, p + i)[q * WIDE + c];
  }
  for (int j = 0; j < q * WIDE; ++j)
    UNROLL for (int c = 0; c < WIDE; ++c) {
      UNROLL for (int i = 0; i < count; ++i) {
        tiles[i][c] -= panel(matrix, p + i)[j] * pivots[j * WIDE + c];
      }
    }
}

/* Finish those tiles of L. The diagonal tile has the reciprocals on its diagonal. */
INLINE void eliminate(wide *matrix, int p, int count, int q) {
  wide tiles[PANELS_AT_ONCE][WIDE];
  const double *diagonal = (const double *)(panel(matrix, q) + q * WIDE);
  update_tiles(matrix, p, count, q, tiles);
  UNROLL for (int c = 0; c < WIDE; ++c) {
    UNROLL for (int i = 0; i < count; ++i) {
      UNROLL for (int k = 0; k < c; ++k) tiles[i][c] -= tiles[i][k] * diagonal[k * WIDE + c];
      panel(matrix, p + i)[q * WIDE + c] = tiles[i][c] *= diagonal[c * WIDE + c];
    }
  }
}

/* Finish the first n columns of a diagonal tile. Returns whether their pivots are positive. */
INLINE int decompose_tile(wide *matrix, int q, int n) {
  wide tile[1][WIDE], *out = panel(matrix, q) + q * WIDE;
  update_tiles(matrix, q, 1, q, tile);
  UNROLL for (int c = 0; c < WIDE; ++c) {
    if (c < n && !(tile[0][c][c] > 0))
      return 0;
    const double scale = c < n ? 1 / sqrt(tile[0][c][c]) : 0;
    out[c] = tile[0][c] *= scale;
    out[c][c] = scale;
    UNROLL for (int k = c + 1; k < WIDE; ++k) tile[0][k] -= tile[0][c] * tile[0][c][k];
  }
  return 1;
}

/* Write the factor's panel p, tile by tile and row by row. */
static void store_panel(const wide *columns, int p, float *out) {
  const double *diagonal = (const double *)(columns + p * WIDE);
  for (int q = 0; q <= p; ++q, out += WIDE * WIDE) {
    wide rows[WIDE];
    for (int c = 0; c < WIDE; ++c)
      UNROLL for (int i = 0; i < WIDE; ++i) {
        ((double *)rows)[i * WIDE + c] = q < p ? -columns[q * WIDE + c][i] : i == c;
      }
    UNROLL for (int i = 0; i < WIDE; ++i) {
      UNROLL for (int k = 0; k < i; ++k) rows[i] -= diagonal[k * WIDE + i] * rows[k];
      rows[i] *= diagonal[i * WIDE + i];
      ((singles *)out)[i] = __builtin_convertvector(rows[i], singles);
    }
  }
}

/* Overwrites the lower triangle in the panels of `matrix`. Returns whether it is definite. */
static int decompose(int n, wide *matrix, float *factor) {
  const int panels = panels_of(n);
  for (int i = 0; i < n; ++i)
    panel(matrix, i / WIDE)[i][i % WIDE] *= 1 + SHIFT;
  for (int q = 0; q < panels; ++q) {
    if (!decompose_tile(matrix, q, n - q * WIDE))
      return 0;
    int p = q + 1;
    for (; p + PANELS_AT_ONCE <= panels; p += PANELS_AT_ONCE)
      eliminate(matrix, p, PANELS_AT_ONCE, q);
    if (p + 2 == panels)
      eliminate(matrix, p, 2, q);
    else if (p < panels)
      eliminate(matrix, p, 1, q);
  }
  for (int p = 0; p < panels; factor += ++p * WIDE * WIDE)
    store_panel(panel(matrix, p), p, factor);
  return 1;
}

/* Multiply n values by the inverse. They need room for whole panels. */
static inline void solve(int n, const float *factor, double *values) {
  const singles *tile = (const singles *)factor;
  wide *v = (wide *)values;
  *(wide *)(values + n) = (wide){0};
  for (int p = 0; p < panels_of(n); ++p) {
    wide sums[WIDE] = {{0}};
    for (int q = 0; q <= p; ++q, tile += WIDE) {
      UNROLL for (int i = 0; i < WIDE; ++i) sums[i] += widened(tile[i]) * v[q];
    }
    v[p] = sums_of_lanes(sums);
  }
  for (int p = panels_of(n) - 1; p >= 0; --p) {
    double weights[WIDE];
    memcpy(weights, v + p, sizeof weights);
    v[p] = (wide){0};
    for (int q = p; q >= 0; --q) {
      wide even = v[q], odd = {0};
      tile -= WIDE;
      UNROLL for (int i = 0; i < WIDE; i += 2) {
        even += widened(tile[i]) * weights[i], odd += widened(tile[i + 1]) * weights[i + 1];
      }
      v[q] = even + odd;
    }
  }
}
