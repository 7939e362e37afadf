/* Finds the triangles of a surface that cross each other. */

typedef struct {
  int32_t segment, face; /* the second is that of the pierced triangle in its Surface */
  Place x;
  double depth; /* how far the nearer end of the segment is from the triangle's plane */
} Piercing;

static int overlap(const Box *a, const Box *b) {
  for (int i = 0; i < 3; ++i)
    if (a->low[i] > b->high[i] || a->high[i] < b->low[i])
      return 0;
  return 1;
}

/* Whether a segment passes from clearly one side of a triangle to clearly the other. */
static int pierces(const Triangle *t, Place start, Place end, double clearance, Piercing *found) {
  const Place normal = normal_of(t);
  const double from = dot(minus(start, t->corners[0]).at, normal.at);
  const double to = dot(minus(end, t->corners[0]).at, normal.at);
  if (!(from * to < 0) || fmin(from * from, to * to) < clearance * clearance * squared(normal))
    return 0;
  const Place x = found->x = along(start, from / (from - to), minus(end, start));
  for (int i = 0; i < 3; ++i)
    if (dot(cross(minus(t->corners[(i + 1) % 3], t->corners[i]), minus(x, t->corners[i])).at,
            normal.at) < 0)
      return 0;
  found->depth = fmin(fabs(from), fabs(to)) / sqrt(squared(normal));
  return 1;
}

/* Whether a segment passes through a box. */
static int passes(const Box *box, Place start, Place end) {
  double first = 0, last = 1;
  for (int a = 0; a < 3; ++a) {
    const double way = end.at[a] - start.at[a];
    if (way == 0)
      continue;
    const double one = (box->low[a] - start.at[a]) / way, other = (box->high[a] - start.at[a]) / way;
    const double enters = way > 0 ? one : other, leaves = way > 0 ? other : one;
    first = enters > first ? enters : first, last = leaves < last ? leaves : last;
  }
  return first <= last + 1e-9;
}

typedef struct {
  const Surface *surface;
  double clearance;
  Arena *arena;
  Table *found;
} Search;

static void list_pierced(const Search *search, Branch branch, const Box *box, const Place *ends,
                         int32_t segment) {
  const Surface *s = search->surface;
  if (!overlap(s->boxes + branch.box, box) || !passes(s->boxes + branch.box, ends[0], ends[1]))
    return;
  if (branch.end - branch.first > LEAF)
    for (int which = 0; which < 2; ++which)
      list_pierced(search, half(branch, which), box, ends, segment);
  else
    for (int64_t t = branch.first; t < branch.end; ++t) {
      Piercing piercing = {segment, s->faces[t]};
      if (pierces(s->triangles + t, ends[0], ends[1], search->clearance, &piercing))
        *APPEND(search->arena, search->found, Piercing) = piercing;
    }
}

/* Arrays: a Surface, the ends of `count` segments, and a clearance. Table: the Piercings. */
ROUTINE(find_crossings) {
  const Search search = {arrays[0], *(double *)arrays[2], arena, tables};
  const Place (*ends)[2] = arrays[1];
  for (int32_t i = 0; i < count; ++i) {
    Box box = empty_box();
    widen(&box, ends[i][0].at), widen(&box, ends[i][1].at);
    list_pierced(&search, trunk(search.surface), &box, ends[i], i);
  }
}
