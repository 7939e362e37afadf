/* The kernels that DOLFINx calls. It passes them no user data, so a hidden constant holds the
   address of the form's terms, and a hidden DG0 coefficient the index of the cell.

   Needs DIM, the offsets CONSTANT and COEFFICIENT of those two, and the WIDTH of a scalar in
   doubles. */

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
  int64_t entity = kind == 0 ? cells[0] : (int64_t)cells[0] * (DIM + 1) + facets[0];
  for (int i = 0; i < terms->count[kind]; ++i) {
    const Term *term = terms->terms[kind] + i;
    if (term->ranges[2 * entity + 1] > 0 && (!term->partners || term->partners[entity] == cells[1]))
      term->run(term, A, w, c, cells, facets, term->ranges + 2 * entity);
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
