/* The polynomials that bend flat triangles, at a vector of points. Needs DIM and simd.h. */

#define SPAN (DIM - 1)
#define MAX_DEGREE 8

typedef struct {
  double at[DIM];
} Vector;

typedef struct {
  wide at[DIM];
} Vectors;

typedef struct {
  int degree, size;
  const int32_t (*exponents)[SPAN];
} Monomials;

/* The way from points of a flat patch to the bent one, and the derivatives of that way. */
typedef struct {
  Vectors shift, slopes[SPAN];
} Sample;

INLINE Sample sample(const Monomials *basis, const Vector *coefficients, const wide u[SPAN]) {
  Sample s = {{{{0}}}};
  wide powers[SPAN][MAX_DEGREE + 2]; /* from the power -1 on, which is never used */
  for (int j = 0; j < SPAN; ++j) {
    powers[j][0] = (wide){0}, powers[j][1] = (wide){0} + 1;
    for (int p = 1; p <= basis->degree; ++p)
      powers[j][p + 1] = powers[j][p] * u[j];
  }
  for (int m = 0; m < basis->size; ++m) {
    const int32_t *e = basis->exponents[m];
    wide value = powers[0][1];
    UNROLL for (int j = 0; j < SPAN; ++j) {
      wide slope = (double)e[j] * powers[j][e[j]];
      if (SPAN == 2)
        slope *= powers[!j * (SPAN - 1)][e[!j * (SPAN - 1)] + 1];
      value *= powers[j][e[j] + 1];
      UNROLL for (int a = 0; a < DIM; ++a) s.slopes[j].at[a] += slope * coefficients[m].at[a];
    }
    UNROLL for (int a = 0; a < DIM; ++a) s.shift.at[a] += value * coefficients[m].at[a];
  }
  return s;
}

/* The normal in space, as long as the ratio of areas, after a share t of the shift. */
INLINE Vectors area_of(const Vector *spans, const Sample *s, double t) {
  wide u[SPAN][DIM];
  UNROLL for (int j = 0; j < SPAN; ++j) {
    UNROLL for (int a = 0; a < DIM; ++a) u[j][a] = spans[j].at[a] + t * s->slopes[j].at[a];
  }
#if DIM == 2
  return (Vectors){{u[0][1], -u[0][0]}};
#else
  return (Vectors){{u[0][1] * u[1][2] - u[0][2] * u[1][1], u[0][2] * u[1][0] - u[0][0] * u[1][2],
                    u[0][0] * u[1][1] - u[0][1] * u[1][0]}};
#endif
}
