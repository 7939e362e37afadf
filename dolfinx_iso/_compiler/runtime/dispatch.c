/* The kernels that DOLFINx calls. It passes them no user data, so a hidden constant holds the
   address of the form's terms, and a hidden DG0 coefficient the index of the cell.

   Needs DIM, the offsets CONSTANT and COEFFICIENT of those two, and the WIDTH of a scalar in
   doubles. */

static void run_terms(const Terms *terms, int kind, double *A, const double *w, const double *c,
                      const int *cells, const int *facets) {
  int64_t entity = kind == 0 ? cells[0] : (int64_t)cells[0] * (DIM + 1) + facets[0];
  for (int i = 0; i < terms->count[kind]; ++i) {
    const Term *term = terms->terms[kind] + i;
    if (term->ranges[2 * entity + 1] > 0 && (!term->partners || term->partners[entity] == cells[1]))
      term->run(term, A, w, c, cells, facets, term->ranges + 2 * entity);
  }
}

/* Add the matrix of the cell on one side of a facet to the facet's. */
static void add_guest(const Terms *terms, int side, int cell, double *A, const double *w,
                      const double *c) {
  const Guests *g = terms->guests;
  double *own = memset(g->work, 0, (size_t)g->rows * g->cols * sizeof(double));
  double *packed = own + g->rows * g->cols;
  for (const int *at = g->offsets; at < g->offsets + g->num_coefficients; ++at)
    memcpy(packed + at[0], w + at[0] + at[side], (at[1] - at[0]) * sizeof(double));
  run_terms(terms, 0, own, packed, c, (int[]){cell, 0}, 0);
  for (int i = 0; i < g->rows; ++i) {
    double *row = A + (2 * (side * g->rows + i) + side) * g->cols;
#pragma omp simd
    for (int j = 0; j < g->cols; ++j)
      row[j] += own[i * g->cols + j];
  }
}

static void dispatch(int kind, double *A, const double *w, const double *c, const int *facets) {
  const double *locator = c + WIDTH * CONSTANT;
  if (locator[2 * WIDTH] != WATERMARK) {
    A[0] = NAN;
    return;
  }
  const Terms *terms = (const Terms *)(((uintptr_t)locator[0] << 32) | (uintptr_t)locator[WIDTH]);
  const int sides = kind == 2 ? 2 : 1;
  int cells[2] = {0, 0};
  for (int s = 0; s < sides; ++s) {
    const double index = w[WIDTH * (sides * COEFFICIENT + s)];
    if (!(index >= 0 && index < terms->cells) || index != (int)index + WATERMARK) {
      A[0] = NAN;
      return;
    }
    cells[s] = (int)index;
  }
  run_terms(terms, kind, A, w, c, cells, facets);
  for (int s = 0; s < 2 && kind == 2 && terms->guests; ++s) {
    const int32_t *host = terms->guests->hosts + 2 * (int64_t)cells[s];
    if (host[0] == 2 * facets[s] + s && host[1] == cells[1 - s])
      add_guest(terms, s, cells[s], A, w, c);
  }
}

#define ENTRY(name, kind)                                                                          \
  void name(double *A, const double *w, const double *c, const double *x, const int *facets,       \
            const uint8_t *permutations, void *data) {                                             \
    dispatch(kind, A, w, c, kind == 0 ? 0 : facets);                                               \
  }

ENTRY(cell, 0)
ENTRY(exterior_facet, 1)
ENTRY(interior_facet, 2)
