/* Follows points from flat subfacets onto their bent patches. Needs patches.h. */

static double dot(const double *u, const double *v) {
  double sum = 0;
  for (int a = 0; a < DIM; ++a)
    sum += u[a] * v[a];
  return sum;
}

/* Take some barycentric weights as the `best`, if their point is nearer to the origin. */
static void try_weights(double corners[DIM][DIM], const double *weights, double *least,
                        double *best) {
  double x[DIM] = {0};
  for (int c = 0; c < DIM; ++c)
    for (int a = 0; a < DIM; ++a)
      x[a] += weights[c] * corners[c][a];
  if (dot(x, x) < *least)
    *least = dot(x, x), memcpy(best, weights, sizeof x);
}

/* The barycentric weights of the point of a triangle or segment that is nearest to the origin. */
static void nearest_within(double corners[DIM][DIM], double *best) {
  double least = INFINITY;
  for (int c = 0; c < DIM; ++c)
    best[c] = c == 0;
  for (int i = 0; i < DIM; ++i)
    for (int j = i + 1; j < DIM; ++j) {
      double side[DIM], weights[DIM] = {0};
      for (int a = 0; a < DIM; ++a)
        side[a] = corners[i][a] - corners[j][a];
      const double share = dot(corners[i], side) / dot(side, side);
      weights[j] = share > 1 ? 1 : share > 0 ? share : 0, weights[i] = 1 - weights[j];
      try_weights(corners, weights, &least, best);
    }
#if DIM == 3
  double areas[3][3], whole[3] = {0}, weights[3], sum = 0;
  for (int c = 0; c < 3; ++c)
    for (int a = 0; a < 3; ++a) {
      const double *p = corners[(c + 1) % 3], *q = corners[(c + 2) % 3];
      whole[a] += areas[c][a] = p[(a + 1) % 3] * q[(a + 2) % 3] - p[(a + 2) % 3] * q[(a + 1) % 3];
    }
  for (int c = 0; c < 3; ++c)
    sum += weights[c] = dot(areas[c], whole) > 0 ? dot(areas[c], whole) : 0;
  for (int c = 0; c < 3; ++c)
    weights[c] /= sum;
  try_weights(corners, weights, &least, best);
#endif
}

/* Arrays: the reference points, and the subfacet of each; for the subfacets, their barycentric
   corners, their patches or a negative number, and their coordinates in those; the patches' spans
   and coefficients; the monomials' exponents; their degree and number. Tables, for each point: its
   barycentric weights in the subfacet, its shift, and the bent patch's normal there, or zeros. */
ROUTINE(shift_points) {
  const double (*points)[DIM] = arrays[0], (*subfacets)[DIM][DIM + 1] = arrays[2];
  const int64_t *rows = arrays[1], *patches = arrays[3], *sizes = arrays[8];
  const double (*coordinates)[DIM][SPAN] = arrays[4];
  const Vector (*spans)[SPAN] = arrays[5], *coefficients = arrays[6];
  const Monomials basis = {sizes[0], sizes[1], arrays[7]};
  double (*out[3])[DIM];
  for (int i = 0; i < 3; ++i)
    out[i] = memset(extend(arena, tables + i, count * sizeof **out), 0, count * sizeof **out);
  for (int64_t p = 0; p < count; ++p) {
    const int64_t row = rows[p], patch = patches[row];
    double corners[DIM][DIM];
    for (int c = 0; c < DIM; ++c)
      for (int a = 0; a < DIM; ++a)
        corners[c][a] = subfacets[row][c][1 + a] - points[p][a];
    nearest_within(corners, out[0][p]);
    if (patch < 0)
      continue;
    wide u[SPAN] = {{0}};
    for (int c = 0; c < DIM; ++c)
      for (int j = 0; j < SPAN; ++j)
        u[j] += out[0][p][c] * coordinates[row][c][j];
    const Sample s = sample(&basis, coefficients + patch * basis.size, u);
    const Vectors area = area_of(spans[patch], &s, 1);
    for (int a = 0; a < DIM; ++a)
      out[1][p][a] = s.shift.at[a][0], out[2][p][a] = area.at[a][0];
  }
}
