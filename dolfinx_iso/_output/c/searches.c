/* Routines on points in space. native.py has the same rows. */

typedef struct {
  int64_t triangle;
  Vec x;
} FootRow;

/* Arrays: the points; the group of each, in ascending order; the first and the number of each
   group's triangles, of which there must be some; their corners. Table: the nearest points. */
ROUTINE(find_feet) {
  const Vec *x = arrays[0], (*corners)[3] = arrays[3];
  const int64_t *groups = arrays[1];
  Soup soup;
  for (int64_t p = 0; p < count; ++p) {
    if (!p || groups[p] != groups[p - 1]) {
      const int32_t *range = (int32_t *)arrays[2] + 2 * groups[p];
      clear(arena);
      soup = new_soup(arena, range[1]);
      for (int t = range[0]; t < range[0] + range[1]; ++t)
        add_triangle(&soup, corners[t][0], corners[t][1], corners[t][2], (Vec){0, 0, 0}, 0, t);
    }
    FootRow *foot = APPEND(arena, tables, FootRow);
    foot->x = x[p], foot->triangle = project(soup, &foot->x)->source;
  }
}

/* Arrays: the points, and the roundoff. Table: a number for each, alike for those that coincide. */
ROUTINE(number_points) {
  Welder welder = new_welder(arena, count, *(double *)arrays[1]);
  for (int64_t p = 0; p < count; ++p)
    *APPEND(arena, tables, int32_t) = weld(&welder, ((Vec *)arrays[0])[p], 0);
}

/* Arrays: the points; those of each Lagrange tetrahedron; the numbers of its nodes and of the
   samples; the derivatives and weights there. Table: whether its Jacobian is positive at all. */
ROUTINE(find_unfolded) {
  const int64_t *numbers = arrays[1], *sizes = arrays[2];
  const Element element = {4, sizes[0], sizes[1], .derivatives = arrays[3], .weights = arrays[4]};
  Node *nodes = NEW(arena, Node, element.size);
  for (int64_t c = 0; c < count; ++c) {
    for (int i = 0; i < element.size; ++i)
      nodes[i].x = ((Vec *)arrays[0])[*numbers++];
    *APPEND(arena, tables, int8_t) = !isnan(measure_of(&element, nodes, 0));
  }
}
