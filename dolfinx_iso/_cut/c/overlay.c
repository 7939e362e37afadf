/* Intersects the polygons that two cells have on their common facet. */

/* A facet with more polygons than this is crowded: triangles have divided it for no reason. */
#define CROWD 12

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

/* Whether two mortars lie between the same parts of one material, and on no face. */
static int can_merge(const PolygonRow *polygons, MortarRow one, MortarRow other) {
  const PolygonRow a = polygons[one.polygon], b = polygons[one.other_polygon];
  const PolygonRow c = polygons[other.polygon], d = polygons[other.other_polygon];
  return one.pair == other.pair && a.part == c.part && b.part == d.part && a.material == b.material &&
         a.face == NONE && b.face == NONE && c.face == NONE && d.face == NONE;
}

/* Write the mortars of polygon i with the polygons in a range. On a crowded facet, merge them. */
static void overlay_polygon(Arena *arena, void **arrays, int pair, int i, const int32_t *range,
                            int is_crowded, Table *tables) {
  const PolygonRow *polygons = arrays[1], a = polygons[i];
  const LineRow *lines = arrays[2];
  const double roundoff = ((double *)arrays[3])[pair];
  const Convex facet = simplex_without(arena, DIM);
  const Convex own = within(arena, facet, lines + a.first, a.count, NULL, 0, 0);
  Convex *sets = NEW(arena, Convex, range[1]);
  MortarRow *rows = NEW(arena, MortarRow, range[1]);
  int size = 0, is_whole = is_crowded;
  for (int j = range[0]; j < range[0] + range[1]; ++j) {
    const PolygonRow b = polygons[j];
    sets[size] = within(arena, own, lines + b.first, b.count, lines + a.first, a.count, roundoff);
    rows[size] = (MortarRow){pair, i, j, 0, 1};
    if (sets[size].size)
      is_whole = is_whole && can_merge(polygons, rows[0], rows[size]), ++size;
  }
  if (is_whole && size)
    sets[0] = own, size = 1;
  for (int k = 0; k < size; ++k) {
    if (sets[k].points != facet.points) {
      rows[k].first = COUNT(tables + 1, FacetPiece);
      add_facet_pieces(arena, sets[k], tables + 1);
      rows[k].count = COUNT(tables + 1, FacetPiece) - rows[k].first;
    }
    MortarRow *last = tables->size ? (MortarRow *)(tables->data + tables->size) - 1 : NULL;
    if (is_crowded && last && can_merge(polygons, *last, rows[k]) &&
        last->first + last->count == rows[k].first)
      last->count += rows[k].count;
    else
      *APPEND(arena, tables, MortarRow) = rows[k];
  }
}

/* Arrays: the range of polygons on both sides of each facet; the polygons; their lines; and each
   facet's roundoff. Tables: the mortars and their pieces. Piece 0 is a whole facet. */
ROUTINE(overlay_facets) {
  const int32_t(*ranges)[4] = arrays[0];
  const PolygonRow *polygons = arrays[1];
  add_facet_pieces(arena, simplex_without(arena, DIM), tables + 1);
  for (int pair = 0; pair < count; ++pair, clear(arena)) {
    const int32_t *range = ranges[pair];
    const int is_crowded = range[1] + range[3] > CROWD;
    const PolygonRow *own = polygons + range[0];
    int8_t *done = memset(NEW(arena, int8_t, range[1]), 0, range[1]);
    /* On a crowded facet they go part by part, as only consecutive mortars can be merged. */
    for (int first = 0; first < range[1]; ++first)
      for (int i = first; i < range[1] && (i == first ? !done[i] : is_crowded); ++i)
        if (own[i].part == own[first].part) {
          overlay_polygon(arena, arrays, pair, range[0] + i, range + 2, is_crowded, tables);
          done[i] = 1;
        }
  }
}
