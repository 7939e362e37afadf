/* Points on flat pieces that polynomials have bent, and in the lenses between. Needs DIM. */

#define SPAN (DIM - 1)
#define MAX_DEGREE 8

typedef struct {
  double at[DIM];
} Vector;

/* bent.py has the same row. */
typedef struct {
  int32_t patch, entity;
  Vector corners[DIM];           /* on the reference cell */
  double coordinates[DIM][SPAN]; /* of those corners in the patch */
  double share;
  Vector normal;
} Piece;

typedef struct {
  double jacobian[DIM][DIM], inverse[DIM][DIM], volume;
} Frame;

/* A point of a flat piece, the way from there to the bent one, and the derivatives of that way. */
typedef struct {
  Vector start, shift, slopes[SPAN];
} Sample;

static inline double dot(Vector u, Vector v) {
  double sum = 0;
  for (int a = 0; a < DIM; ++a)
    sum += u.at[a] * v.at[a];
  return sum;
}

static Sample sample(const Piece *piece, const double *point, int degree, int size,
                     const int32_t (*exponents)[SPAN], const Vector *coefficients) {
  Sample s = {{{0}}};
  double powers[SPAN][MAX_DEGREE + 2]; /* from the power -1 on, which is never used */
  for (int j = 0; j < SPAN; ++j) {
    double u = 0;
    for (int c = 0; c < DIM; ++c)
      u += point[c] * piece->coordinates[c][j];
    powers[j][0] = 0, powers[j][1] = 1;
    for (int p = 1; p <= degree; ++p)
      powers[j][p + 1] = powers[j][p] * u;
  }
  for (int c = 0; c < DIM; ++c)
    for (int a = 0; a < DIM; ++a)
      s.start.at[a] += point[c] * piece->corners[c].at[a];
  for (int m = 0; m < size; ++m) {
    const int32_t *e = exponents[m];
    double value = 1;
    for (int j = 0; j < SPAN; ++j) {
      const double slope = e[j] * powers[j][e[j]] * (SPAN == 2 ? powers[!j][e[!j] + 1] : 1);
      value *= powers[j][e[j] + 1];
      for (int a = 0; a < DIM; ++a)
        s.slopes[j].at[a] += slope * coefficients[m].at[a];
    }
    for (int a = 0; a < DIM; ++a)
      s.shift.at[a] += value * coefficients[m].at[a];
  }
  return s;
}

/* The normal in space, as long as the ratio of areas, after a share t of the shift. */
static Vector area_of(const Vector *spans, const Sample *s, double t) {
  double u[SPAN][DIM];
  for (int j = 0; j < SPAN; ++j)
    for (int a = 0; a < DIM; ++a)
      u[j][a] = spans[j].at[a] + t * s->slopes[j].at[a];
#if DIM == 2
  return (Vector){{u[0][1], -u[0][0]}};
#else
  return (Vector){{u[0][1] * u[1][2] - u[0][2] * u[1][1], u[0][2] * u[1][0] - u[0][0] * u[1][2],
                   u[0][0] * u[1][1] - u[0][1] * u[1][0]}};
#endif
}

static Vector position(const Frame *frame, const Sample *s, double t) {
  Vector x = s->start;
  for (int j = 0; j < DIM; ++j)
    for (int a = 0; a < DIM; ++a)
      x.at[j] += t * frame->inverse[j][a] * s->shift.at[a];
  return x;
}

enum { COUNTS, POINTS, WEIGHTS, NORMALS };

static void add_point(Arena *arena, Table *tables, int entity, Vector x, double weight) {
  ++((int32_t *)tables[COUNTS].data)[entity];
  *APPEND(arena, tables + POINTS, Vector) = x, *APPEND(arena, tables + WEIGHTS, double) = weight;
}

/* Where a patch folds back, its weights are negative and its normal still points outwards. */
static void add_on_surface(Arena *arena, Table *tables, const Piece *piece, const Frame *frame,
                           const Vector *spans, const Sample *s, double weight) {
  const Vector area = area_of(spans, s, 1);
  const double sign = dot(area, piece->normal) < 0 ? -1 : 1;
  Vector normal = {{0}};
  for (int j = 0; j < DIM; ++j)
    for (int a = 0; a < DIM; ++a)
      normal.at[j] += frame->jacobian[a][j] * area.at[a];
  const double length = sqrt(dot(normal, normal));
  if (!(length > 0) || weight == 0)
    return;
  for (int j = 0; j < DIM; ++j)
    normal.at[j] *= sign / length;
  add_point(arena, tables, piece->entity, position(frame, s, 1),
            sign * weight * length / frame->volume);
  *APPEND(arena, tables + NORMALS, Vector) = normal;
}

/* Arrays: the pieces, ordered by entity; each entity's Frame; the patches' spans and coefficients;
   the monomials' exponents; the numbers of entities, degrees, monomials and points; the rule's
   points and weights; and a sign. That is 0 for the bent surface, and otherwise asks for those
   points of the lenses whose weights have it. Tables: see the enum. */
ROUTINE(bent_rule) {
  static const double gauss[2] = {0.21132486540518712, 0.78867513459481288};
  const Piece *pieces = arrays[0];
  const Frame *frames = arrays[1];
  const Vector (*spans)[SPAN] = arrays[2], *coefficients = arrays[3];
  const int64_t *sizes = arrays[5], sign = *(int64_t *)arrays[8];
  const double (*points)[DIM] = arrays[6], *weights = arrays[7];
  memset(extend(arena, tables + COUNTS, sizes[0] * sizeof(int32_t)), 0, sizes[0] * sizeof(int32_t));
  reserve(tables + POINTS, count * sizes[3] * (sign ? 2 : 1) * sizeof(Vector));
  reserve(tables + WEIGHTS, count * sizes[3] * (sign ? 2 : 1) * sizeof(double));
  reserve(tables + NORMALS, count * sizes[3] * !sign * sizeof(Vector));
  for (const Piece *piece = pieces; piece < pieces + count; ++piece)
    for (int q = 0; q < sizes[3]; ++q) {
      const Frame *frame = frames + piece->entity;
      const Sample s = sample(piece, points[q], sizes[1], sizes[2], arrays[4],
                              coefficients + piece->patch * sizes[2]);
      if (!sign)
        add_on_surface(arena, tables, piece, frame, spans[piece->patch], &s,
                       weights[q] * piece->share);
      for (int g = 0; g < 2 && sign; ++g) {
        const double height = dot(area_of(spans[piece->patch], &s, gauss[g]), s.shift);
        const double weight = weights[q] / 2 * piece->share * height / frame->volume;
        if (weight * sign > 0)
          add_point(arena, tables, piece->entity, position(frame, &s, gauss[g]), weight);
      }
    }
}
