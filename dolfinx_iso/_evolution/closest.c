/* Closest points on triangles, and on the zero sets of polynomials. Follows triangles.h. */

/* A flat cylinder around some triangles. On a smooth surface it is far tighter than their box, so
   that a search from a distance visits few of them. */
typedef struct {
  Place centre, axis;
  double height, radius; /* the height is measured from the centre */
} Drum;

static Drum drum_around(const Triangle *triangles, int64_t count) {
  Drum drum = {0};
  for (int64_t t = 0; t < count; ++t) {
    const Place n = normal_of(triangles + t); /* of either sign */
    const double sign = dot(n.at, drum.axis.at) < 0 ? -1 : 1;
    for (int a = 0; a < DIM; ++a) {
      drum.axis.at[a] += sign * n.at[a];
      for (int c = 0; c < DIM; ++c)
        drum.centre.at[a] += triangles[t].corners[c].at[a] / (DIM * count);
    }
  }
  const double length = sqrt(dot(drum.axis.at, drum.axis.at));
  for (int a = 0; a < DIM; ++a)
    drum.axis.at[a] = length > 1e-150 ? drum.axis.at[a] / length : 0; /* with no axis, a ball */
  for (int64_t i = 0; i < count * DIM; ++i) {
    Place offset = minus(triangles[i / DIM].corners[i % DIM], drum.centre);
    const double along = dot(offset.at, drum.axis.at);
    for (int a = 0; a < DIM; ++a)
      offset.at[a] -= along * drum.axis.at[a];
    drum.height = fmax(drum.height, fabs(along));
    drum.radius = fmax(drum.radius, sqrt(dot(offset.at, offset.at)));
  }
  return drum;
}

static inline double squared_gap_to_drum(const Drum *drum, Place x) {
  Place offset = minus(x, drum->centre);
  const double along = dot(offset.at, drum->axis.at);
  for (int a = 0; a < DIM; ++a)
    offset.at[a] -= along * drum->axis.at[a];
  const double above = fabs(along) - drum->height;
  const double beside = sqrt(dot(offset.at, offset.at)) - drum->radius;
  const double up = above + fabs(above), out = beside + fabs(beside);
  return (up * up + out * out) / 4;
}

typedef struct {
  const Surface *surface;
  Drum *of_boxes, *of_triangles;
} Drums;

static void fit(Drums drums, Branch branch) {
  const Triangle *triangles = drums.surface->triangles;
  drums.of_boxes[branch.box] = drum_around(triangles + branch.first, branch.end - branch.first);
  if (branch.end - branch.first > LEAF)
    fit(drums, half(branch, 0)), fit(drums, half(branch, 1));
  else
    for (int64_t t = branch.first; t < branch.end; ++t)
      drums.of_triangles[t] = drum_around(triangles + t, 1);
}

/* If a triangle of the branch is nearer to x than the squared distance `best`, lowers `best` and
   sets `which` to that triangle. */
static void find(const Drums *drums, Branch branch, Place x, double *best, int64_t *which) {
  if (branch.end - branch.first > LEAF) {
    const Drum *halves = drums->of_boxes + 2 * branch.box + 1;
    const double gaps[2] = {squared_gap_to_drum(halves, x), squared_gap_to_drum(halves + 1, x)};
    for (int turn = 0, i = gaps[1] < gaps[0]; turn < 2; ++turn, i = !i)
      if (gaps[i] < *best)
        find(drums, half(branch, i), x, best, which);
    return;
  }
  for (int64_t t = branch.first; t < branch.end; ++t) {
    if (squared_gap_to_drum(drums->of_triangles + t, x) >= *best)
      continue;
    const double found = squared_distance(drums->surface->triangles + t, x);
    if (found < *best)
      *best = found, *which = t;
  }
}

/* The weights of a triangle's corners in its point nearest to x. */
static Place foot_on(const Triangle *t, Place x) {
  Place best = {{1}};
  double least = INFINITY;
  for (int i = 0; i < (DIM == 2 ? 1 : 3); ++i) {
    const Place edge = minus(t->corners[(i + 1) % DIM], t->corners[i]);
    Place offset = minus(x, t->corners[i]);
    const double along = dot(offset.at, edge.at), length = dot(edge.at, edge.at);
    const double share = along <= 0 ? 0 : along >= length ? 1 : along / length;
    for (int a = 0; a < DIM; ++a)
      offset.at[a] -= share * edge.at[a];
    if (dot(offset.at, offset.at) < least) {
      least = dot(offset.at, offset.at), best = (Place){{0}};
      best.at[i] = 1 - share, best.at[(i + 1) % DIM] = share;
    }
  }
#if DIM == 3
  const Place n = normal_of(t);
  double areas[3], total = 0;
  for (int i = 0; i < 3; ++i) {
    const Triangle part = {{t->corners[(i + 1) % 3], t->corners[(i + 2) % 3], x}};
    if (!((areas[i] = dot(normal_of(&part).at, n.at)) > 0))
      return best;
    total += areas[i];
  }
  for (int i = 0; i < 3; ++i)
    best.at[i] = areas[i] / total;
#endif
  return best;
}

/* Arrays: a Surface and points. Tables: the nearest triangles, their distances and `foot_on`. */
ROUTINE(nearest_triangles) {
  const Surface *s = arrays[0];
  const Place *x = arrays[1];
  if (!count)
    return;
  const Drums drums = {s, NEW(arena, Drum, s->count), NEW(arena, Drum, s->count)};
  fit(drums, trunk(s));
  int64_t which = 0;
  for (int64_t i = 0; i < count; ++i) {
    double best = squared_distance(s->triangles + which, x[i]); /* the last point is often near */
    find(&drums, trunk(s), x[i], &best, &which);
    *APPEND(arena, tables, int32_t) = s->faces[which];
    *APPEND(arena, tables + 1, double) = sqrt(best);
    *APPEND(arena, tables + 2, Place) = foot_on(s->triangles + which, x[i]);
  }
}

#define MAX_DEGREE 15

typedef struct {
  int64_t terms, degree;
  const int32_t (*exponents)[DIM];
} Monomials;

typedef struct {
  double value, gradient[DIM], hessian[DIM][DIM];
} Jet;

static Jet evaluate(Monomials m, const double *coefficients, Place at) {
  double powers[DIM][3][MAX_DEGREE + 1]; /* of each coordinate, and their two derivatives */
  for (int a = 0; a < DIM; ++a) {
    powers[a][0][0] = 1, powers[a][1][0] = powers[a][2][0] = 0;
    for (int e = 1; e <= m.degree; ++e) {
      powers[a][0][e] = powers[a][0][e - 1] * at.at[a];
      powers[a][1][e] = e * powers[a][0][e - 1];
      powers[a][2][e] = e * powers[a][1][e - 1];
    }
  }
  Jet jet = {0};
  for (int t = 0; t < m.terms; ++t)
#pragma GCC unroll 4
    for (int i = -1; i < DIM; ++i) /* -1: no derivative */
#pragma GCC unroll 4
      for (int j = -1; j <= i; ++j) {
        double term = coefficients[t];
#pragma GCC unroll 4
        for (int a = 0; a < DIM; ++a)
          term *= powers[a][(a == i) + (a == j)][m.exponents[t][a]];
        *(i < 0 ? &jet.value : j < 0 ? &jet.gradient[i] : &jet.hessian[i][j]) += term;
      }
  for (int i = 0; i < DIM; ++i)
    for (int j = 0; j < i; ++j)
      jet.hessian[j][i] = jet.hessian[i][j];
  return jet;
}

/* Gauss-Jordan elimination, with pivoting. The last column ends as the solution. */
static void eliminate(double rows[DIM + 1][DIM + 2]) {
  for (int p = 0; p <= DIM; ++p) {
    int best = p;
    for (int i = p + 1; i <= DIM; ++i)
      best = fabs(rows[i][p]) > fabs(rows[best][p]) ? i : best;
    const double scale = 1 / rows[best][p];
    for (int j = p; j < DIM + 2; ++j) {
      const double kept = rows[best][j];
      rows[best][j] = rows[p][j], rows[p][j] = kept * scale;
    }
    for (int i = 0; i <= DIM; ++i)
      for (int j = DIM + 1; i != p && j >= p; --j)
        rows[i][j] -= rows[i][p] * rows[p][j];
  }
}

/* The affine map of a cell, whose reference coordinates are the variables of its polynomial. */
typedef struct {
  Place edges[DIM]; /* from the first vertex to the others */
} Frame;

static double length_in(const Frame *frame, Place v) {
  Place image = {{0}};
  for (int j = 0; j < DIM; ++j)
    for (int a = 0; a < DIM; ++a)
      image.at[a] += v.at[j] * frame->edges[j].at[a];
  return sqrt(dot(image.at, image.at));
}

/* The distance from x to its closest point y on p = 0, or NaN if none is found within `radius` of
   `start`. Newton's method for G (y - x) + lambda grad p = 0 = p, with the cell's metric G. */
static double distance_to_zero(Monomials m, const double *coefficients, const Frame *frame,
                               Place x, Place start, double radius) {
  Place y = start;
  double lambda = 0; /* the first step only finds this */
  for (int step = 0; step < 12; ++step) {
    const Jet p = evaluate(m, coefficients, y);
    double rows[DIM + 1][DIM + 2] = {{0}};
    for (int i = 0; i < DIM; ++i) {
      for (int j = 0; j < DIM; ++j) {
        const double metric = dot(frame->edges[i].at, frame->edges[j].at);
        rows[i][j] = metric + lambda * p.hessian[i][j];
        rows[i][DIM + 1] += metric * (x.at[j] - y.at[j]);
      }
      rows[i][DIM] = rows[DIM][i] = p.gradient[i];
    }
    rows[DIM][DIM + 1] = -p.value;
    eliminate(rows);
    lambda = rows[DIM][DIM + 1];
    Place change;
    for (int i = 0; i < DIM; ++i)
      change.at[i] = step ? rows[i][DIM + 1] : 0, y.at[i] += change.at[i];
    if (!(length_in(frame, minus(y, start)) <= 2 * radius))
      return NAN;
    if (step && dot(change.at, change.at) < 1e-14)
      return length_in(frame, minus(y, start)) <= radius ? length_in(frame, minus(y, x)) : NAN;
  }
  return NAN;
}

/* Arrays: the numbers of terms and the degree; exponents; each cell's coefficients and Frame; and
   for each point its cell, its reference coordinates, a start, and how far from it to look.
   Table: the distances, or NaN. */
ROUTINE(distances_to_zeros) {
  const int64_t *sizes = arrays[0], *cells = arrays[4];
  const Monomials m = {sizes[0], sizes[1], arrays[1]};
  const double *coefficients = arrays[2], *radii = arrays[7];
  const Frame *frames = arrays[3];
  const Place *x = arrays[5], *starts = arrays[6];
  for (int64_t i = 0; i < count; ++i)
    *APPEND(arena, tables, double) = distance_to_zero(
        m, coefficients + cells[i] * m.terms, frames + cells[i], x[i], starts[i], radii[i]);
}
