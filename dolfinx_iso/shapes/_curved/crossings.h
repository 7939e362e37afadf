/* Finds the triangles of a surface that cross each other. */

static int overlap(const Box *a, const Box *b) {
  for (int i = 0; i < 3; ++i)
    if (a->low[i] > b->high[i] || a->high[i] < b->low[i])
      return 0;
  return 1;
}

/* Whether a segment passes from clearly one side of a triangle to clearly the other. */
static int pierces(const Triangle *t, Place start, Place end, double clearance) {
  const Place normal = normal_of(t);
  const double from = dot(minus(start, t->corners[0]).at, normal.at);
  const double to = dot(minus(end, t->corners[0]).at, normal.at);
  if (!(from * to < 0) || fmin(from * from, to * to) < clearance * clearance * squared(normal))
    return 0;
  const Place x = along(start, from / (from - to), minus(end, start));
  for (int i = 0; i < 3; ++i)
    if (dot(cross(minus(t->corners[(i + 1) % 3], t->corners[i]), minus(x, t->corners[i])).at,
            normal.at) < 0)
      return 0;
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

static int mark_pierced(const Surface *s, Branch branch, const Box *box, const Place *ends,
                        double clearance, int8_t *pierced) {
  int found = 0;
  if (!overlap(s->boxes + branch.box, box) || !passes(s->boxes + branch.box, ends[0], ends[1]))
    return 0;
  if (branch.end - branch.first > LEAF)
    for (int which = 0; which < 2; ++which)
      found |= mark_pierced(s, half(branch, which), box, ends, clearance, pierced);
  else
    for (int64_t t = branch.first; t < branch.end; ++t)
      if (pierces(s->triangles + t, ends[0], ends[1], clearance))
        found = pierced[t] = 1;
  return found;
}

/* Arrays: a Surface, the ends of `count` segments, and a clearance. Tables: which segments pierce
   a triangle, and which triangles are pierced. */
ROUTINE(find_crossings) {
  const Surface *s = arrays[0];
  const Place (*ends)[2] = arrays[1];
  int8_t *pierced = memset(extend(arena, tables + 1, s->count), 0, s->count);
  for (int64_t i = 0; i < count; ++i) {
    Box box = empty_box();
    widen(&box, ends[i][0].at), widen(&box, ends[i][1].at);
    *APPEND(arena, tables, int8_t) =
        mark_pierced(s, trunk(s), &box, ends[i], *(double *)arrays[2], pierced);
  }
}
