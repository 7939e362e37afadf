/* Convex sets in the reference simplex, split by planes and then into simplices. Needs DIM.

   Points are barycentric, and a plane is the zero set of a linear function with given values at the
   vertices. A crossing is a weighted mean, so that the thinnest sliver at a vertex, edge or facet
   keeps its relative accuracy. */

#define N (DIM + 1)

enum { BEHIND = 1, AHEAD = 2, CROSSED = 3 };

typedef struct {
  double at[N];
} Point;

typedef struct {
  double values[N];
  double tolerance; /* a point this close lies on the plane, unless it is a simplex vertex */
} Plane;

/* A segment or a polygon has its points in order. A polyhedron has three edges at each point, some
   of them perhaps without length. Its links list their other ends, all in the same sense. */
typedef struct {
  int size;
  Point *points;
  int (*links)[3];
} Convex;

static inline double height(const Plane *plane, const Point *point) {
  double sum = 0;
  for (int i = 0; i < N; ++i)
    sum += plane->values[i] * point->at[i];
  if (fabs(sum) > plane->tolerance)
    return sum;
  for (int i = 0; i < N; ++i)
    if (point->at[i] == 1)
      return sum;
  return 0;
}

/* The sides of the plane that the set reaches. A set within the tolerance still gets one side. */
static int sides_of(const Plane *plane, Convex set) {
  int sides = 0;
  for (int p = 0; p < set.size; ++p) {
    const double h = height(plane, set.points + p);
    sides |= (h < 0) * BEHIND | (h > 0) * AHEAD;
  }
  if (sides)
    return sides;
  double sum = 0;
  for (int p = 0; p < set.size; ++p)
    for (int i = 0; i < N; ++i)
      sum += plane->values[i] * set.points[p].at[i];
  return sum < 0 ? BEHIND : AHEAD;
}

static inline Point crossing(const Point *a, double ha, const Point *b, double hb) {
  const double span = fabs(ha) + fabs(hb), wa = fabs(hb) / span, wb = fabs(ha) / span;
  Point point;
  for (int i = 0; i < N; ++i)
    point.at[i] = wa * a->at[i] + wb * b->at[i];
  return point;
}

static Convex clip_polygon(Arena *arena, Convex set, const double *depths) {
  Convex part = {0, NEW(arena, Point, 2 * set.size), NULL};
  for (int p = 0; p < set.size; ++p) {
    const int q = (p + 1) % set.size;
    const double a = depths[p], b = depths[q];
    if (a >= 0)
      part.points[part.size++] = set.points[p];
    if (((a < 0 && b > 0) || (a > 0 && b < 0)) && (q || set.size > 2))
      part.points[part.size++] = crossing(set.points + p, a, set.points + q, b);
  }
  return part;
}

/* The point after `to`, on the way around the face that lies beside the edge from `from`. */
static inline int onward(Convex set, int from, int to) {
  const int *links = set.links[to];
  return links[0] == from ? links[1] : links[1] == from ? links[2] : links[0];
}

/* Keep the part with positive depths. The graph stays that of a closed surface whatever rounding
   does to the signs, as in Powell and Abel's remeshing scheme. */
static Convex clip_polyhedron(Arena *arena, Convex set, const double *depths) {
  int *numbers = NEW(arena, int, set.size), kept = 0, severed = 0;
  for (int p = 0; p < set.size; ++p)
    if (depths[p] > 0) {
      numbers[p] = kept++;
      for (int e = 0; e < 3; ++e)
        severed += !(depths[set.links[p][e]] > 0);
    }
  Convex part = {kept, NEW(arena, Point, kept + severed),
                 take(arena, sizeof(int[3]) * (kept + severed))};
  for (int p = 0; p < set.size; ++p) {
    if (!(depths[p] > 0))
      continue;
    part.points[numbers[p]] = set.points[p];
    for (int e = 0; e < 3; ++e) {
      const int q = set.links[p][e];
      part.links[numbers[p]][e] = depths[q] > 0 ? numbers[q] : part.size;
      if (!(depths[q] > 0)) {
        part.points[part.size] = crossing(set.points + p, depths[p], set.points + q, depths[q]);
        part.links[part.size++][0] = numbers[p];
      }
    }
  }
  /* Close each opened face, from the new point at one end to that at the other. */
  for (int start = kept; start < part.size; ++start) {
    int from = start, to = part.links[start][0];
    for (int steps = 3 * kept; to < kept && steps >= 0; --steps) {
      const int next = onward(part, from, to);
      from = to, to = next;
    }
    part.links[start][2] = to, part.links[to][1] = start;
  }
  return part;
}

/* The part of a set on one side of a plane that crosses it. */
static Convex clip(Arena *arena, Convex set, const Plane *plane, int side) {
  double *depths = NEW(arena, double, set.size);
  for (int p = 0; p < set.size; ++p)
    depths[p] = (side == BEHIND ? -1 : 1) * height(plane, set.points + p);
  return set.links ? clip_polyhedron(arena, set, depths) : clip_polygon(arena, set, depths);
}

/* The facet opposite a vertex; the whole simplex, if no vertex has that number. */
static Convex simplex_without(Arena *arena, int vertex) {
  static int tetrahedron[4][3] = {{1, 3, 2}, {2, 3, 0}, {0, 3, 1}, {1, 2, 0}};
  Convex set = {0, memset(NEW(arena, Point, N), 0, N * sizeof(Point)), NULL};
  for (int i = 0; i < N; ++i)
    if (i != vertex)
      set.points[set.size++].at[i] = 1;
  set.links = set.size == 4 ? tetrahedron : NULL;
  return set;
}

/* The intersection of the simplex with a plane that crosses it. */
static Convex section(Arena *arena, const Plane *plane) {
  const Convex whole = simplex_without(arena, -1);
  const double *v = plane->values;
  Convex set = {0, NEW(arena, Point, 4), NULL};
  for (int i = 0; i < N; ++i) {
    if (v[i] == 0)
      set.points[set.size++] = whole.points[i];
    for (int j = 0; j < N; ++j)
      if (v[i] < 0 && v[j] > 0)
        set.points[set.size++] = crossing(whole.points + i, v[i], whole.points + j, v[j]);
  }
  if (set.size == 4) {
    const Point last = set.points[3];
    set.points[3] = set.points[2], set.points[2] = last;
  }
  return set;
}

/* A simplex's volume over that of the reference simplex; 0 if it is within rounding of flat. */
static double share_of(const Point *corners) {
  /* Leaving out the largest coordinate keeps the small ones, which measure a sliver. */
  int largest = 0;
  for (int i = 1; i < N; ++i)
    largest = corners[0].at[i] > corners[0].at[largest] ? i : largest;
  double e[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}, sum = 0, size = 0;
  for (int p = 0; p < DIM; ++p)
    for (int a = 0; a < DIM; ++a)
      e[p][a] = corners[p + 1].at[a + (a >= largest)] - corners[0].at[a + (a >= largest)];
  for (int a = 0; a < 3; ++a) {
    const double plus = e[1][(a + 1) % 3] * e[2][(a + 2) % 3];
    const double minus = e[1][(a + 2) % 3] * e[2][(a + 1) % 3];
    sum += e[0][a] * (plus - minus), size += fabs(e[0][a]) * (fabs(plus) + fabs(minus));
  }
  return fabs(sum) > 4 * DBL_EPSILON * size ? fabs(sum) : 0;
}

/* Write the DIM corners of one of the size - DIM + 1 simplices that fill a segment or polygon. */
static inline void fan(Convex set, int number, Point *corners) {
  corners[0] = set.points[0];
  for (int i = 1; i < DIM; ++i)
    corners[i] = set.points[number + i];
}

typedef struct {
  Point corners[N];
  double measure;
} Piece;

static void add_piece(Arena *arena, Table *pieces, const Point *a, const Point *b, const Point *c,
                      const Point *apex) {
  Piece piece = {{*a, *b, *c}, 0};
  piece.corners[DIM] = *apex;
  if ((piece.measure = share_of(piece.corners) / (DIM == 2 ? 2 : 6)) > 0)
    *APPEND(arena, pieces, Piece) = piece;
}

/* Append the simplices of a set with DIM dimensions: cones from its first point. */
static void triangulate(Arena *arena, Convex set, Table *pieces) {
  const Point *x = set.points;
  for (int p = 1; p < set.size; ++p) {
    if (!set.links) {
      if (p + 1 < set.size)
        add_piece(arena, pieces, x, x + p, x + p + 1, x + p + 1);
      continue;
    }
    for (int e = 0; e < 3; ++e) {
      /* Each face is taken from its lowest point. Those at the apex have no volume. */
      int from = p, to = set.links[p][e], steps = 3 * set.size;
      for (int next; to > p && steps--; from = to, to = next)
        next = onward(set, from, to);
      if (to != p)
        continue;
      from = set.links[p][e], to = onward(set, p, from);
      for (int next; to != p; from = to, to = next) {
        add_piece(arena, pieces, x + p, x + from, x + to, x);
        next = onward(set, from, to);
      }
    }
  }
}
