/* Finds where the sides of subfacets run along the triangles of a shell. */

/* The part of a side from the share `first` of its way to `last`, which lies on a triangle. */
typedef struct {
  int64_t side, triangle;
  double first, last;
} Stretch;

typedef struct {
  Place ends[2], normal; /* the normal is that of the subfacet, and of unit length */
} Side;

static void add_stretch(Arena *arena, const Side *side, const Triangle *t, double tolerance,
                        Stretch stretch, Table *table) {
  const Place normal = normal_of(t);
  const double area = sqrt(dot(normal.at, normal.at));
  if (!(fabs(dot(normal.at, side->normal.at)) < (1 - 1e-10) * area))
    return;
  for (int end = 0; end < 2; ++end)
    if (fabs(dot(minus(side->ends[end], t->corners[0]).at, normal.at)) > tolerance * area)
      return;
  for (int i = 0; i < DIM; ++i) {
    const Place edge = minus(t->corners[(i + 1) % DIM], t->corners[i]);
#if DIM == 2
    const Place inward = edge;
#else
    const Place inward = normal_of(&(Triangle){{{{0}}, normal, edge}});
#endif
    const double scale = 1 / sqrt(dot(inward.at, inward.at));
    const double a = scale * dot(minus(side->ends[0], t->corners[i]).at, inward.at);
    const double b = scale * dot(minus(side->ends[1], t->corners[i]).at, inward.at);
    if (a < -tolerance && b < -tolerance)
      return;
    if (a < -tolerance)
      stretch.first = fmax(stretch.first, a / (a - b));
    if (b < -tolerance)
      stretch.last = fmin(stretch.last, a / (a - b));
  }
  if (stretch.first < stretch.last)
    *APPEND(arena, table, Stretch) = stretch;
}

static void add_stretches(Arena *arena, const Surface *s, Branch branch, const Side *side,
                          double tolerance, int64_t number, Table *table) {
  const Box *box = s->boxes + branch.box;
  for (int a = 0; a < DIM; ++a) {
    const double one = side->ends[0].at[a], other = side->ends[1].at[a];
    if ((one < box->low[a] - tolerance && other < box->low[a] - tolerance) ||
        (one > box->high[a] + tolerance && other > box->high[a] + tolerance))
      return;
  }
  if (branch.end - branch.first > LEAF)
    for (int which = 0; which < 2; ++which)
      add_stretches(arena, s, half(branch, which), side, tolerance, number, table);
  else
    for (int64_t t = branch.first; t < branch.end; ++t)
      add_stretch(arena, side, s->triangles + t, tolerance, (Stretch){number, t, 0, 1}, table);
}

static int by_start(const void *one, const void *other) {
  const Stretch *a = one, *b = other;
  return a->first < b->first ? -1 : a->first > b->first ? 1 : a->triangle < b->triangle ? -1 : 1;
}

/* Arrays: a Surface, the sides and a tolerance. Table: the stretches, which do not overlap. The
   triangles that are parallel to a subfacet have none. */
ROUTINE(find_stretches) {
  const Surface *s = arrays[0];
  const Side *sides = arrays[1];
  for (int64_t i = 0; i < count; ++i) {
    const int start = COUNT(tables, Stretch);
    add_stretches(arena, s, trunk(s), sides + i, *(double *)arrays[2], i, tables);
    const int size = COUNT(tables, Stretch) - start;
    if (size < 2)
      continue;
    Stretch *found = (Stretch *)tables->data + start;
    qsort(found, size, sizeof(Stretch), by_start);
    int kept = 1;
    for (int j = 1; j < size; ++j)
      if (found[j].last > found[kept - 1].last) {
        found[j].first = fmax(found[j].first, found[kept - 1].last);
        found[kept++] = found[j];
      }
    tables->size = (start + kept) * sizeof(Stretch);
  }
}
