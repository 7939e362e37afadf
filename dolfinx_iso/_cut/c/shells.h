/* The triangles of closed surfaces within a cell.

   Real files have neighbours that are coplanar but for noise. Where two such planes cross is
   anybody's guess, so nothing that is measured may depend on it: volumes come from the BSP, areas
   from the triangles themselves, and materials from rays through the whole surface. */

/* In roundoffs. What is within FLAT of a plane lies on it. The parts beside a triangle are looked
   for at ASIDE from it, beyond any leaf so thin that a FLAT triangle could hide its middle. */
#define FLAT 4
#define ASIDE 40
/* Voxels that share only an edge touch in a line, which rounding widens up to this. */
#define HAIRLINE 1e4

typedef struct Shell {
  Surface surface;
  int64_t face, first_id, is_curved;
} Shell;

/* A triangle of a shell that reaches the cell. */
typedef struct {
  int shell, cutter;
  int edges; /* the first of its DIM further cutters, or NONE until they are needed */
  int64_t number;
  struct Polygon *polygons; /* those that are boundary */
} Member;

/* A convex part of a triangle, in a list. */
typedef struct Fragment {
  Convex set;
  Member *triangle;
  struct Fragment *next;
} Fragment;

/* The fragments in one region of the cell. Only these can cover each other. */
typedef struct Bucket {
  Fragment *fragments;
  struct Bucket *next;
} Bucket;

static Fragment *prepend(Cell *cell, Convex set, Member *triangle, Fragment *rest) {
  Fragment *fragment = NEW(cell->arena, Fragment, 1);
  *fragment = (Fragment){set, triangle, rest};
  return fragment;
}

static inline Place along(Place x, double length, Place direction) {
  for (int a = 0; a < DIM; ++a)
    x.at[a] += length * direction.at[a];
  return x;
}

static inline double length_of(Place v) { return sqrt(dot(v.at, v.at)); }

static inline Place unit(Place v) { return along((Place){{0}}, 1 / length_of(v), v); }

/* The vector from the cell's first corner to a point. */
static Place in_space(const Cell *cell, const Point *point) {
  Place x = {{0}};
  for (int i = 1; i < N; ++i)
    x = along(x, point->at[i], minus(cell->corners[i], cell->corners[0]));
  return x;
}

/* A point well within a set. Uneven weights keep a ray from it off a symmetric shell's edges. */
static Place within_set(const Cell *cell, Convex set) {
  Place offset = {{0}};
  double total = 0;
  for (int p = 0; p < set.size; ++p) {
    const double weight = 1 + 1 / (p + 2.718281828);
    for (int i = 1; i < N; ++i)
      offset =
          along(offset, weight * set.points[p].at[i], minus(cell->corners[i], cell->corners[0]));
    total += weight;
  }
  return along(cell->corners[0], 1 / total, offset);
}

static inline double snapped(const Cell *cell, Place x, Place origin, Place normal) {
  const double distance = dot(minus(x, origin).at, normal.at);
  return fabs(distance) > cell->roundoff ? distance : 0;
}

static Cutter cutter_through(const Cell *cell, Place origin, Place normal, int id, int face) {
  Cutter cutter = {{{0}, cell->roundoff}, id, face, .gradient = normal};
  for (int i = 0; i < N; ++i)
    cutter.plane.values[i] = snapped(cell, cell->corners[i], origin, normal);
  return cutter;
}

/* The cutter through an edge of a triangle, at right angles to it. The triangle is behind. */
static int edge_cutter(Cell *cell, Member *member, int edge) {
  if (member->edges == NONE) {
    const Triangle *t = cell->shells[member->shell].surface.triangles + member->number;
    const Cutter own = cell->cutters[member->cutter];
    member->edges = cell->num_cutters;
    for (int e = 0; e < DIM; ++e) {
      const Place v = minus(t->corners[(e + 1) % DIM], t->corners[e]);
#if DIM == 2
      const Place outward = along((Place){{0}}, -1, v);
#else
      const Place outward = normal_of(&(Triangle){{{{0}}, v, own.gradient}});
#endif
      add_cutter(cell,
                 cutter_through(cell, t->corners[e], unit(outward), own.id + 1 + e, own.face));
    }
  }
  return member->edges + edge;
}

/* The lowest and highest point of a set above a cutter, in units of the roundoff. */
static void span(const Cell *cell, int c, Convex set, double *low, double *high) {
  const Cutter *cutter = cell->cutters + c;
  const double scale =
      1 / (cell->roundoff * (c < cell->num_level_sets ? length_of(cutter->gradient) : 1));
  *low = INFINITY, *high = -INFINITY;
  for (int p = 0; p < set.size; ++p) {
    double h = 0;
    for (int i = 0; i < N; ++i)
      h += cutter->plane.values[i] * set.points[p].at[i];
    *low = h * scale < *low ? h * scale : *low, *high = h * scale > *high ? h * scale : *high;
  }
}

static int lies_on(const Cell *cell, int c, const Fragment *fragment, double reach) {
  double low, high;
  span(cell, c, fragment->set, &low, &high);
  return fragment->triangle->cutter == c || (low >= -reach && high <= reach);
}

static int reaches(const Cell *cell, int c, const Fragment *fragment) {
  double low, high;
  span(cell, c, fragment->set, &low, &high);
  return low <= FLAT && high >= -FLAT;
}

/* The plane of one of the cell's facets, and the cell's height above it. */
typedef struct {
  Place origin, inward; /* computed alike in both of its cells, but for the sign */
  double height;
} Base;

static void add_triangle(Cell *cell, const Base *bases, int shell, int64_t number) {
  const Triangle *t = cell->shells[shell].surface.triangles + number;
  const double flat = FLAT * cell->roundoff;
  Plane heights[N]; /* above the facets, as functions on the triangle */
  for (int f = 0; f < N; ++f) {
    int below = 1;
    heights[f] = (Plane){{0}, 0};
    for (int c = 0; c < DIM; ++c)
      below &= (heights[f].values[c] = snapped(cell, t->corners[c], bases[f].origin,
                                               bases[f].inward)) < -ASIDE * cell->roundoff;
    if (below)
      return;
  }
  const Place normal = normal_of(t);
  if (!(length_of(normal) > 0))
    return;
  const Shell *owner = cell->shells + shell;
  const Cutter cutter =
      cutter_through(cell, t->corners[0], unit(normal), owner->first_id + N * number, owner->face);

  int facet = NONE, close = 0;
  for (int i = 0; i < N; ++i)
    close |= (fabs(cutter.plane.values[i]) <= flat) << i;
  for (int f = 0; f < N; ++f) {
    const int is_parallel = fabs(dot(cutter.gradient.at, bases[f].inward.at)) > 0.5;
    if ((close | 1 << f) == (1 << N) - 1 || (is_parallel && largest_value(heights + f) <= flat))
      facet = f;
  }
  Convex set = simplex_without(cell->arena, DIM);
  for (int f = 0; f < N; ++f) {
    if (f == facet)
      continue;
    int sides = 0;
    for (int p = 0; p < set.size; ++p) {
      const double h = height(heights + f, set.points + p);
      sides |= (h < 0) * BEHIND | (h > 0) * AHEAD;
    }
    if (!(sides & AHEAD))
      return;
    set = sides == CROSSED ? clip(cell->arena, set, heights + f, AHEAD) : set;
  }
  for (int p = 0; p < set.size; ++p) {
    Point point;
    double total = 0;
    for (int f = 0; f < N; ++f) {
      const double h = height(heights + f, set.points + p);
      total += point.at[f] = h > 0 && f != facet ? h / bases[f].height : 0;
    }
    for (int f = 0; f < N; ++f)
      set.points[p].at[f] = point.at[f] / total;
  }
  Member *member = NEW(cell->arena, Member, 1);
  *member = (Member){shell, add_cutter(cell, cutter), NONE, number};
  Fragment **list = facet == NONE ? &cell->fragments : cell->flats + facet;
  *list = prepend(cell, set, member, *list);
}

static void add_triangles(Cell *cell, const Base *bases, const Box *box, int shell, Branch branch) {
  const Box *other = cell->shells[shell].surface.boxes + branch.box;
  const double margin = ASIDE * cell->roundoff;
  for (int a = 0; a < DIM; ++a)
    if (other->low[a] > box->high[a] + margin || other->high[a] < box->low[a] - margin)
      return;
  if (branch.end - branch.first > LEAF)
    for (int which = 0; which < 2; ++which)
      add_triangles(cell, bases, box, shell, half(branch, which));
  else
    for (int64_t t = branch.first; t < branch.end; ++t)
      add_triangle(cell, bases, shell, t);
}

static void add_shells(Cell *cell) {
  Base bases[N];
  Box box = empty_box();
  for (int f = 0; f < N; ++f) {
    int corners[DIM];
    Triangle facet;
    sort_facet(cell, f, corners);
    for (int c = 0; c < DIM; ++c)
      facet.corners[c] = cell->corners[corners[c]];
    const Place normal = unit(normal_of(&facet));
    const double apex = dot(minus(cell->corners[f], facet.corners[0]).at, normal.at);
    bases[f] = (Base){facet.corners[0], along((Place){{0}}, apex < 0 ? -1 : 1, normal), fabs(apex)};
    cell->gradients[f] = along((Place){{0}}, 1 / apex, normal);
    widen(&box, cell->corners[f].at);
  }
  for (Cutter *cutter = cell->cutters; cutter < cell->cutters + cell->num_level_sets; ++cutter)
    for (int i = 0; i < N; ++i)
      cutter->gradient = along(cutter->gradient, cutter->plane.values[i], cell->gradients[i]);

  Token *tokens = cell->program.tokens;
  for (int t = 0; t < cell->program.size; ++t) {
    if (tokens[t].op != OP_SHELL)
      continue;
    int is_new = 1;
    const int shell = tokens[t].argument -= cell->shells[0].face;
    for (int earlier = 0; earlier < t; ++earlier)
      is_new &= tokens[earlier].op != OP_SHELL || tokens[earlier].argument != shell;
    if (cell->shells[shell].surface.is_simple)
      cell->hairline = HAIRLINE * cell->roundoff;
    if (is_new)
      add_triangles(cell, bases, &box, shell, trunk(&cell->shells[shell].surface));
  }
}

/* Add a cutter that divides many fragments about evenly, so that the work grows only with their
   number. Returns NONE if they are long and thin, and too many would be cut. */
static int halving_cutter(Cell *cell, const Fragment *fragments, int count) {
  static const double tilt[4] = {0.0173205, -0.0314159, 0.0271828, -0.0141421};
  double sums[N] = {0}, squares[N] = {0}, middle = 0;
  for (const Fragment *s = fragments; s; s = s->next)
    for (int i = 0; i < N; ++i) {
      double mean = 0;
      for (int p = 0; p < s->set.size; ++p)
        mean += s->set.points[p].at[i] / s->set.size;
      sums[i] += mean / count, squares[i] += mean * mean / count;
    }
  int widest = 0;
  uint64_t hash = cell->num_cutters;
  for (int i = 0; i < N; ++i) {
    widest =
        squares[i] - sums[i] * sums[i] > squares[widest] - sums[widest] * sums[widest] ? i : widest;
    hash = (hash ^ hash >> 31) * 0x9E3779B97F4A7C15u + cell->numbers[i];
  }
  Cutter cutter = {.id = -2 - (int)(hash * 0x9E3779B97F4A7C15u >> 34), .face = NONE};
  for (int i = 0; i < N; ++i) {
    middle += sums[i] * (cutter.plane.values[i] = (i == widest) + tilt[i]);
    cutter.gradient = along(cutter.gradient, cutter.plane.values[i], cell->gradients[i]);
  }
  for (int i = 0; i < N; ++i)
    cutter.plane.values[i] = (cutter.plane.values[i] - middle) / length_of(cutter.gradient);
  cutter.gradient = unit(cutter.gradient), cutter.plane.tolerance = cell->roundoff;
  int counts[2] = {0, 0};
  for (const Fragment *s = fragments; s; s = s->next) {
    const int sides = sides_of(&cutter.plane, s->set);
    counts[0] += sides != AHEAD, counts[1] += sides != BEHIND;
  }
  return counts[0] > 0.85 * count || counts[1] > 0.85 * count ? NONE : add_cutter(cell, cutter);
}
