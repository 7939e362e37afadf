/* Which triangle of a surface is nearest to a point. Needs triangles.h. */

typedef struct {
  int64_t triangle;
  double squared_distance;
  Place foot, normal; /* the nearest point of its plane, and its unit normal */
} Nearest;

static void find_nearest(const Surface *s, Branch branch, Place x, Nearest *best) {
  if (squared_gap(s->boxes + branch.box, x) >= best->squared_distance)
    return;
  if (branch.end - branch.first > LEAF) {
    const Box *halves = s->boxes + 2 * branch.box + 1;
    const int first = squared_gap(halves + 1, x) < squared_gap(halves, x);
    find_nearest(s, half(branch, first), x, best);
    find_nearest(s, half(branch, !first), x, best);
    return;
  }
  for (int64_t t = branch.first; t < branch.end; ++t) {
    const double found = squared_distance(s->triangles + t, x);
    if (found < best->squared_distance)
      best->triangle = t, best->squared_distance = found;
  }
}

/* Arrays: a Surface and points. Table: a Nearest for each. */
ROUTINE(nearest_triangles) {
  const Surface *s = arrays[0];
  const Place *x = arrays[1];
  for (int64_t i = 0; i < count; ++i) {
    Nearest best = {0, INFINITY, x[i]};
    find_nearest(s, trunk(s), x[i], &best);
    const Triangle *t = s->triangles + best.triangle;
    const Place n = normal_of(t);
    const double length = sqrt(dot(n.at, n.at));
    for (int a = 0; a < DIM; ++a)
      best.normal.at[a] = length > 0 ? n.at[a] / length : 0;
    const double height = dot(minus(x[i], t->corners[0]).at, best.normal.at);
    for (int a = 0; a < DIM; ++a)
      best.foot.at[a] -= height * best.normal.at[a];
    *APPEND(arena, tables, Nearest) = best;
  }
}
