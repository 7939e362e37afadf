/* Intersects the polygons that two cells have on their common facet. */

typedef struct {
  int32_t pair, polygon, other_polygon, first, count;
} MortarRow;

typedef struct {
  double corners[DIM][DIM], measure;
} FacetPiece;

/* Clip a set to the lines of a polygon. A face among the `earlier` lines does not cut again, except
   across a periodic wall, where ids mean nothing. There, `roundoff` widens the lines. */
static Convex within(Arena *arena, Convex set, const LineRow *lines, int count,
                     const LineRow *earlier, int num_earlier, double roundoff) {
  for (const LineRow *line = lines; line < lines + count && set.size; ++line) {
    int sides = 0;
    Plane plane = line->plane;
    if (roundoff)
      plane.tolerance += roundoff * largest_value(&plane);
    for (int e = 0; e < num_earlier && !roundoff; ++e)
      sides = earlier[e].face == line->face ? earlier[e].side : sides;
    sides = sides ? sides : sides_of(&plane, set);
    if (sides == CROSSED)
      set = clip(arena, set, &plane, line->side);
    else if (sides != line->side)
      set.size = 0;
  }
  return set;
}

static void add_facet_pieces(Arena *arena, Convex set, Table *pieces) {
  for (int number = 0; number + DIM <= set.size; ++number) {
    Point cone[N] = {{{0}}};
    fan(set, number, cone);
    cone[DIM].at[DIM] = 1;
    FacetPiece piece = {.measure = share_of(cone) / (DIM - 1)};
    for (int i = 0; i < DIM; ++i)
      memcpy(piece.corners[i], cone[i].at, sizeof piece.corners[i]);
    if (piece.measure > 0)
      *APPEND(arena, pieces, FacetPiece) = piece;
  }
}

/* Arrays: the range of polygons on both sides of each facet; the polygons; their lines; and each
   facet's roundoff. Tables: the mortars and their pieces. Piece 0 is a whole facet. */
ROUTINE(overlay_facets) {
  const int32_t(*ranges)[4] = arrays[0];
  const PolygonRow *polygons = arrays[1];
  const LineRow *lines = arrays[2];
  const double *roundoffs = arrays[3];
  add_facet_pieces(arena, simplex_without(arena, DIM), tables + 1);
  for (int pair = 0; pair < count; ++pair, clear(arena)) {
    const int32_t *range = ranges[pair];
    const Convex facet = simplex_without(arena, DIM);
    for (int i = range[0]; i < range[0] + range[1]; ++i) {
      const PolygonRow a = polygons[i];
      const Convex own = within(arena, facet, lines + a.first, a.count, NULL, 0, 0);
      for (int j = range[2]; j < range[2] + range[3]; ++j) {
        const PolygonRow b = polygons[j];
        const Convex common =
            within(arena, own, lines + b.first, b.count, lines + a.first, a.count, roundoffs[pair]);
        MortarRow row = {pair, i, j, 0, 1};
        if (!common.size)
          continue;
        if (common.points != facet.points) {
          row.first = COUNT(tables + 1, FacetPiece);
          add_facet_pieces(arena, common, tables + 1);
          row.count = COUNT(tables + 1, FacetPiece) - row.first;
        }
        *APPEND(arena, tables, MortarRow) = row;
      }
    }
  }
}
