/* Writes a polygon of a surface as Lagrange triangles. */

/* Write a triangle, divided at the pins on its sides. Returns whether none of the parts folds. */
static int write_pinned(Group *group, const Vec *x, const Simplex *triangle) {
  const Cell *cell = &group->cell;
  const int64_t start = group->nodes->size;
  for (int i = 0; i < 3; ++i) {
    const int j = (i + 1) % 3, k = (i + 2) % 3;
    const Edge *side = triangle->edges[i][j];
    const Vec a = side->ends[0], b = side->ends[1];
    const double margin = 100 * cell->roundoff / norm(minus(b, a));
    const Vec *pin = NULL;
    double best = 0;
    for (const Vec *p = cell->pins; p < cell->pins + cell->num_pins && side->line.length; ++p) {
      const double t = dot(minus(*p, a), minus(b, a)) / square(minus(b, a));
      if (t > margin && t < 1 - margin && fabs(t - 0.5) < fabs(best - 0.5) &&
          norm(minus(on_line(x, side, t, &(int){0}), *p)) < 10 * cell->roundoff)
        pin = p, best = t;
    }
    if (!pin)
      continue;
    double w[3];
    w[i] = (1 - best) / 2, w[j] = best / 2, w[k] = 0.5;
    const Vec tip = triangle->x[k][k];
    const Vec sag = minus(position(triangle, 3, w), between(on_parabola(side, best), tip, 0.5));
    const Edge *across = new_edge(cell, *pin, tip, sag, triangle->base);
    const Edge parts[2] = {side_between(cell, x, side->line, a, *pin),
                           side_between(cell, x, side->line, *pin, b)};
    Simplex halves[2] = {*triangle, *triangle};
    halves[0].x[j][j] = halves[1].x[i][i] = *pin;
    set_edge(halves, i, j, parts), set_edge(halves, j, k, across);
    set_edge(halves + 1, i, j, parts + 1), set_edge(halves + 1, i, k, across);
    if (write_pinned(group, x, halves) && write_pinned(group, x, halves + 1))
      return 1;
    group->nodes->size = start;
    break;
  }
  return !isnan(write_cells(group, x, triangle, 1, NULL, NULL));
}

/* Write the triangles of one polygon of a surface. Returns whether it could. */
static int write_polygon(Group *group, const Mesh *mesh, Polygon *polygon) {
  const Cell *cell = &group->cell;
  const int64_t start = group->nodes->size;
  Simplex triangles[MOST_CORNERS];
  for (int from_centre = 0; from_centre < 2; ++from_centre, group->nodes->size = start) {
    int count = 0;
    if (from_centre) {
      Apex centre = centre_of(polygon);
      centre.rays = NEW(cell->arena, const Edge *, mesh->vertices.size);
      find_rays(cell, polygon, &centre);
      count = fan(cell, polygon, &centre, triangles);
    } else if (triangulate(cell, polygon, NULL, triangles))
      count = polygon->size - 2;
    int done = count && covers(cell, polygon->patch, triangles, count);
    for (int t = 0; t < count && done; ++t)
      done = write_pinned(group, mesh->vertices.x, triangles + t);
    if (done)
      return 1;
  }
  return 0;
}
