/* A hierarchy of boxes around the triangles of a closed surface, in 2D segments. Needs DIM. */

typedef struct {
  double at[DIM];
} Place;

typedef struct {
  Place corners[DIM];
} Triangle;

/* Box i has the halves 2 i + 1 and 2 i + 2, which share its triangles evenly. */
typedef struct {
  double low[DIM], high[DIM];
} Box;

typedef struct {
  int64_t count;
  const Triangle *triangles;
  const Box *boxes;
  const int32_t *faces;
  int64_t is_simple; /* whether it winds just once or not at all around each point */
} Surface;

#define LEAF 4

typedef struct {
  int64_t box, first, end;
} Branch;

static inline Branch half(Branch branch, int which) {
  const int64_t middle = (branch.first + branch.end) / 2;
  return (Branch){2 * branch.box + 1 + which, which ? middle : branch.first,
                  which ? branch.end : middle};
}

static inline double dot(const double *a, const double *b) {
  double sum = 0;
  for (int i = 0; i < DIM; ++i)
    sum += a[i] * b[i];
  return sum;
}

static inline Place minus(Place a, Place b) {
  for (int i = 0; i < DIM; ++i)
    a.at[i] -= b.at[i];
  return a;
}

/* a b - c d, right to two units in the last place and thus in its sign (Kahan). */
static inline double cross_term(double a, double b, double c, double d) {
  const double cd = c * d;
  return fma(a, b, -cd) - fma(c, d, -cd);
}

/* A triangle's outward normal, not of unit length. */
static inline Place normal_of(const Triangle *t) {
  const Place u = minus(t->corners[1], t->corners[0]);
#if DIM == 2
  return (Place){{u.at[1], -u.at[0]}};
#else
  const Place v = minus(t->corners[2], t->corners[0]);
  return (Place){{cross_term(u.at[1], v.at[2], u.at[2], v.at[1]),
                  cross_term(u.at[2], v.at[0], u.at[0], v.at[2]),
                  cross_term(u.at[0], v.at[1], u.at[1], v.at[0])}};
#endif
}

/* 1 or -1 if the ray from x along the last axis leaves or enters through a triangle, and else 0.
   The ray is moved aside by an infinitesimal, so that it never meets an edge. `way` gets its length
   up to the triangle. */
static int ray_crossing(const Triangle *t, Place x, double *way) {
  double weights[DIM], height = 0, total = 0;
  int turns = 0;
  Place c[DIM];
  for (int i = 0; i < DIM; ++i)
    c[i] = minus(t->corners[i], x);
  for (int i = 0; i < DIM; ++i) {
#if DIM == 2
    weights[i] = i ? c[0].at[0] : -c[1].at[0];
    const double tie = i ? 1 : -1;
#else
    const double *a = c[(i + 1) % 3].at, *b = c[(i + 2) % 3].at;
    weights[i] = cross_term(a[0], b[1], a[1], b[0]);
    const double tie = a[1] != b[1] ? a[1] - b[1] : b[0] - a[0];
#endif
    const double turn = weights[i] != 0 ? weights[i] : tie;
    turns += (turn > 0) - (turn < 0);
    height += fabs(weights[i]) * c[i].at[DIM - 1], total += fabs(weights[i]);
  }
  *way = height / total;
  return height > 0 ? turns / DIM : 0;
}

/* How often the surface winds around x. */
static int winding(const Surface *s, Branch branch, Place x) {
  const Box *box = s->boxes + branch.box;
  for (int a = 0; a < DIM; ++a)
    if (x.at[a] > box->high[a] || (a < DIM - 1 && x.at[a] < box->low[a]))
      return 0;
  if (branch.end - branch.first > LEAF)
    return winding(s, half(branch, 0), x) + winding(s, half(branch, 1), x);
  int sum = 0;
  double way;
  for (int64_t t = branch.first; t < branch.end; ++t)
    sum += ray_crossing(s->triangles + t, x, &way);
  return sum;
}

/* The first two crossings of a ray. The second counts only if rounding may have swapped them. */
typedef struct {
  double way, next_way, doubt;
  int crossing;
} Hit;

static void first_hit(const Surface *s, Branch branch, Place x, Hit *hit) {
  const Box *box = s->boxes + branch.box;
  for (int a = 0; a < DIM; ++a)
    if (x.at[a] > box->high[a] || x.at[a] + (a < DIM - 1 ? 0 : hit->way + hit->doubt) < box->low[a])
      return;
  if (branch.end - branch.first > LEAF) {
    const Box *halves = s->boxes + 2 * branch.box + 1;
    const int lower = halves[1].low[DIM - 1] < halves[0].low[DIM - 1];
    first_hit(s, half(branch, lower), x, hit);
    first_hit(s, half(branch, !lower), x, hit);
    return;
  }
  double way;
  for (int64_t t = branch.first; t < branch.end; ++t) {
    const int crossing = ray_crossing(s->triangles + t, x, &way);
    if (crossing && way < hit->way)
      *hit = (Hit){way, hit->way, hit->doubt, crossing};
    else if (crossing && way < hit->next_way)
      hit->next_way = way;
  }
}

static inline Branch trunk(const Surface *s) { return (Branch){0, 0, s->count}; }

/* Of a simple surface, the nearest crossing tells all, however many more there are beyond it. */
static int winding_of(const Surface *s, Place x) {
  if (s->is_simple) {
    const double size = fabs(s->boxes->low[DIM - 1]) + fabs(s->boxes->high[DIM - 1]);
    Hit hit = {INFINITY, INFINITY, 1e-9 * size, 0};
    first_hit(s, trunk(s), x, &hit);
    if (!hit.crossing || hit.next_way > hit.way + hit.doubt)
      return hit.crossing > 0;
  }
  return winding(s, trunk(s), x);
}

static inline int contains(const Surface *s, Place x) { return winding_of(s, x) != 0; }

static double squared_distance(const Triangle *t, Place x) {
  double least = INFINITY;
  int beside = 0;
  const Place n = normal_of(t);
  for (int i = 0; i < (DIM == 2 ? 1 : 3); ++i) {
    const Place edge = minus(t->corners[(i + 1) % DIM], t->corners[i]);
    Place offset = minus(x, t->corners[i]);
#if DIM == 3
    const double *e = edge.at, *o = offset.at;
    const double turn[3] = {e[1] * o[2] - e[2] * o[1], e[2] * o[0] - e[0] * o[2],
                            e[0] * o[1] - e[1] * o[0]};
    beside += dot(turn, n.at) > 0;
#endif
    const double along = dot(offset.at, edge.at), length = dot(edge.at, edge.at);
    const double share = along <= 0 ? 0 : along >= length ? 1 : along / length;
    for (int a = 0; a < DIM; ++a)
      offset.at[a] -= share * edge.at[a];
    least = dot(offset.at, offset.at) < least ? dot(offset.at, offset.at) : least;
  }
  const double height = dot(minus(x, t->corners[0]).at, n.at);
  return beside == 3 ? height * (height / dot(n.at, n.at)) : least;
}

static inline double squared_gap(const Box *box, Place x) {
  double sum = 0;
  for (int a = 0; a < DIM; ++a) {
    const double gap = x.at[a] < box->low[a]    ? box->low[a] - x.at[a]
                       : x.at[a] > box->high[a] ? x.at[a] - box->high[a]
                                                : 0;
    sum += gap * gap;
  }
  return sum;
}

/* The squared distance from x to a branch's triangles, or `best` if that is less. The search stops
   at the first that is below `enough`. */
static double nearest(const Surface *s, Branch branch, Place x, double best, double enough) {
  if (best < enough || squared_gap(s->boxes + branch.box, x) >= best)
    return best;
  if (branch.end - branch.first > LEAF) {
    const Box *halves = s->boxes + 2 * branch.box + 1;
    const int first = squared_gap(halves + 1, x) < squared_gap(halves, x);
    best = nearest(s, half(branch, first), x, best, enough);
    return nearest(s, half(branch, !first), x, best, enough);
  }
  for (int64_t t = branch.first; t < branch.end; ++t) {
    const double found = squared_distance(s->triangles + t, x);
    best = found < best ? found : best;
  }
  return best;
}

typedef struct {
  Place centre;
  int64_t number;
} Item;

/* Quickselect along an axis: puts the right item at `middle`, with no higher one before it. */
static void select_along(Item *items, int64_t first, int64_t last, int64_t middle, int axis) {
  while (first < last) {
    const double pivot = items[middle].centre.at[axis];
    int64_t i = first, j = last;
    while (i <= j) {
      while (items[i].centre.at[axis] < pivot)
        ++i;
      while (items[j].centre.at[axis] > pivot)
        --j;
      if (i <= j) {
        const Item kept = items[i];
        items[i++] = items[j], items[j--] = kept;
      }
    }
    first = j < middle ? i : first, last = middle < i ? j : last;
  }
}

static inline void widen(Box *box, const double *x) {
  for (int a = 0; a < DIM; ++a) {
    box->low[a] = x[a] < box->low[a] ? x[a] : box->low[a];
    box->high[a] = x[a] > box->high[a] ? x[a] : box->high[a];
  }
}

static Box empty_box(void) {
  Box box;
  for (int a = 0; a < DIM; ++a)
    box.low[a] = INFINITY, box.high[a] = -INFINITY;
  return box;
}

static void build(const Triangle *triangles, Item *items, Box *boxes, Branch branch) {
  Box box = empty_box(), centres = box;
  if (branch.end - branch.first <= LEAF) {
    for (int64_t i = branch.first; i < branch.end; ++i)
      for (int c = 0; c < DIM; ++c)
        widen(&box, triangles[items[i].number].corners[c].at);
  } else {
    int axis = 0;
    for (int64_t i = branch.first; i < branch.end; ++i)
      widen(&centres, items[i].centre.at);
    for (int a = 1; a < DIM; ++a)
      axis = centres.high[a] - centres.low[a] > centres.high[axis] - centres.low[axis] ? a : axis;
    select_along(items, branch.first, branch.end - 1, half(branch, 1).first, axis);
    for (int which = 0; which < 2; ++which) {
      build(triangles, items, boxes, half(branch, which));
      widen(&box, boxes[2 * branch.box + 1 + which].low);
      widen(&box, boxes[2 * branch.box + 1 + which].high);
    }
  }
  boxes[branch.box] = box;
}

/* Arrays: the triangles. Tables: the order in which the hierarchy has them, and its boxes. */
ROUTINE(build_boxes) {
  const Triangle *triangles = arrays[0];
  Item *items = NEW(arena, Item, count);
  for (int64_t t = 0; t < count; ++t) {
    items[t] = (Item){{{0}}, t};
    for (int c = 0; c < DIM * DIM; ++c)
      items[t].centre.at[c % DIM] += triangles[t].corners[c / DIM].at[c % DIM];
  }
  int64_t leaves = 1;
  while (leaves * LEAF < count)
    leaves *= 2;
  const int64_t bytes = (2 * leaves - 1) * sizeof(Box);
  build(triangles, items, memset(extend(arena, tables + 1, bytes), 0, bytes),
        (Branch){0, 0, count});
  for (int64_t t = 0; t < count; ++t)
    *APPEND(arena, tables, int64_t) = items[t].number;
}

/* Arrays: a Surface, points and radii. Table: the winding numbers, or INT32_MIN where the surface
   is within the radius. */
ROUTINE(wind_around) {
  const Surface *s = arrays[0];
  const Place *x = arrays[1];
  const double *radii = arrays[2];
  for (int64_t i = 0; i < count; ++i) {
    const double reach = radii[i] * radii[i];
    const int is_near = nearest(s, trunk(s), x[i], reach, reach) < reach;
    *APPEND(arena, tables, int32_t) = is_near ? INT32_MIN : winding_of(s, x[i]);
  }
}

/* Arrays: a Surface and points. Table: their distances from it, negative inside. */
ROUTINE(signed_distances) {
  const Surface *s = arrays[0];
  const Place *x = arrays[1];
  for (int64_t i = 0; i < count; ++i)
    *APPEND(arena, tables, double) =
        sqrt(nearest(s, trunk(s), x[i], INFINITY, 0)) * (contains(s, x[i]) ? -1 : 1);
}

static void lower_near(const Surface *s, Branch branch, Place x, double reach, double value,
                       double *least) {
  if (squared_gap(s->boxes + branch.box, x) > reach * reach)
    return;
  if (branch.end - branch.first > LEAF)
    for (int which = 0; which < 2; ++which)
      lower_near(s, half(branch, which), x, reach, value, least);
  else
    for (int64_t t = branch.first; t < branch.end; ++t)
      if (value < least[t] && squared_distance(s->triangles + t, x) <= reach * reach)
        least[t] = value;
}

/* Arrays: a Surface, and the centres, radii and values of `count` balls. Table: for each triangle,
   the least value of the balls that reach it. */
ROUTINE(least_of_balls) {
  const Surface *s = arrays[0];
  const Place *centres = arrays[1];
  const double *radii = arrays[2], *values = arrays[3];
  double *least = extend(arena, tables, s->count * sizeof(double));
  for (int64_t t = 0; t < s->count; ++t)
    least[t] = INFINITY;
  for (int64_t i = 0; i < count; ++i)
    lower_near(s, trunk(s), centres[i], radii[i], values[i], least);
}
