/* Points on flat pieces that polynomials have bent, and in the lenses between. Needs patches.h. */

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

enum { COUNTS, POINTS, WEIGHTS, NORMALS };

/* The reference coordinates after a share t of the shift. */
INLINE Vectors position(const Frame *frame, Vectors x, const Sample *s, double t) {
  UNROLL for (int j = 0; j < DIM; ++j) {
    UNROLL for (int a = 0; a < DIM; ++a) x.at[j] += t * frame->inverse[j][a] * s->shift.at[a];
  }
  return x;
}

INLINE void add_lane(Arena *arena, Table *table, const Vectors *x, int lane) {
  Vector *row = APPEND(arena, table, Vector);
  UNROLL for (int a = 0; a < DIM; ++a) row->at[a] = x->at[a][lane];
}

INLINE void add_point(Arena *arena, Table *tables, int entity, const Vectors *x, int lane,
                      double weight) {
  ++((int32_t *)tables[COUNTS].data)[entity];
  add_lane(arena, tables + POINTS, x, lane);
  *APPEND(arena, tables + WEIGHTS, double) = weight;
}

/* Where a patch folds back, its weights are negative and its normal still points outwards. */
INLINE void add_on_surface(Arena *arena, Table *tables, const Piece *piece, const Frame *frame,
                           const Vector *spans, Vectors start, const Sample *s, wide weights) {
  const Vectors area = area_of(spans, s, 1), x = position(frame, start, s, 1);
  Vectors normal = {{{0}}};
  wide outward = {0}, squares = {0}, lengths;
  UNROLL for (int j = 0; j < DIM; ++j) {
    UNROLL for (int a = 0; a < DIM; ++a) normal.at[j] += frame->jacobian[a][j] * area.at[a];
    outward += area.at[j] * piece->normal.at[j], squares += normal.at[j] * normal.at[j];
  }
#pragma omp simd
  for (int l = 0; l < WIDE; ++l)
    lengths[l] = outward[l] < 0 ? -sqrt(squares[l]) : sqrt(squares[l]);
  UNROLL for (int j = 0; j < DIM; ++j) normal.at[j] /= lengths;
  for (int l = 0; l < WIDE; ++l)
    if (squares[l] > 0 && weights[l] != 0) {
      add_point(arena, tables, piece->entity, &x, l, weights[l] * lengths[l]);
      add_lane(arena, tables + NORMALS, &normal, l);
    }
}

INLINE void add_in_lens(Arena *arena, Table *tables, const Piece *piece, const Frame *frame,
                        const Vector *spans, Vectors start, const Sample *s, wide weights,
                        int sign) {
  static const double gauss[2] = {0.21132486540518712, 0.78867513459481288};
  for (int g = 0; g < 2; ++g) {
    const Vectors area = area_of(spans, s, gauss[g]), x = position(frame, start, s, gauss[g]);
    wide heights = {0};
    UNROLL for (int a = 0; a < DIM; ++a) heights += area.at[a] * s->shift.at[a];
    heights *= weights / 2;
    for (int l = 0; l < WIDE; ++l)
      if (heights[l] * sign > 0)
        add_point(arena, tables, piece->entity, &x, l, heights[l]);
  }
}

/* Arrays: the pieces, ordered by entity; each entity's Frame; the patches' spans and coefficients;
   the monomials' exponents; the numbers of entities, degrees, monomials and points; the rule's
   (DIM, points) coordinates and its weights, padded to whole vectors with weights of zero; and a
   sign. That is 0 for the bent surface, and otherwise asks for those points of the lenses whose
   weights have it. Tables: see the enum. */
ROUTINE(bent_rule) {
  const Piece *pieces = arrays[0];
  const Frame *frames = arrays[1];
  const Vector (*spans)[SPAN] = arrays[2], *coefficients = arrays[3];
  const int64_t *sizes = arrays[5], sign = *(int64_t *)arrays[8], pitch = (sizes[3] + 7) / 8 * 8;
  const Monomials basis = {sizes[1], sizes[2], arrays[4]};
  const double *points = arrays[6], *weights = arrays[7];
  memset(extend(arena, tables + COUNTS, sizes[0] * sizeof(int32_t)), 0, sizes[0] * sizeof(int32_t));
  reserve(tables + POINTS, count * sizes[3] * (sign ? 2 : 1) * sizeof(Vector));
  reserve(tables + WEIGHTS, count * sizes[3] * (sign ? 2 : 1) * sizeof(double));
  reserve(tables + NORMALS, count * sizes[3] * !sign * sizeof(Vector));
  for (const Piece *piece = pieces; piece < pieces + count; ++piece)
    for (int q = 0; q < sizes[3]; q += WIDE) {
      const Frame *frame = frames + piece->entity;
      wide u[SPAN] = {{0}};
      Vectors start = {{{0}}};
      UNROLL for (int c = 0; c < DIM; ++c) {
        const wide share = *(const wide *)(points + c * pitch + q);
        UNROLL for (int j = 0; j < SPAN; ++j) u[j] += share * piece->coordinates[c][j];
        UNROLL for (int a = 0; a < DIM; ++a) start.at[a] += share * piece->corners[c].at[a];
      }
      const Sample s = sample(&basis, coefficients + piece->patch * basis.size, u);
      const wide own = *(const wide *)(weights + q) * (piece->share / frame->volume);
      if (sign)
        add_in_lens(arena, tables, piece, frame, spans[piece->patch], start, &s, own, sign);
      else
        add_on_surface(arena, tables, piece, frame, spans[piece->patch], start, &s, own);
    }
}
