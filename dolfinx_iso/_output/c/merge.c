/* Replaces the many flat pieces in a cell by a few Lagrange cells.

   A surface gets a triangulation of each of its polygons. A volume gets the cone over them from one
   point. Where that is too far from the pieces, or folds, a plane splits the soup, and each half is
   tried again. If this gains nothing, the pieces stay. */

/* A plane that halves the angle at a straight, re-entrant side; or else one across the side that
   bends most. Only the sides of `culprit` count, unless that is NULL. */
static Plane choose_plane(const Cell *cell, Soup soup, const Polygon *polygons,
                          const Polygon *culprit) {
  const Triangle *t = soup.triangles;
  Plane best = plane_through(t->centre, unit(minus(t->x[1], t->x[0])));
  double most = 0;
  for (const Polygon *p = polygons; p; p = p->next)
    for (int i = 0; i < p->size && (!culprit || p == culprit); ++i) {
      const Edge *side = p->sides + i;
      const Vec chord = minus(side->ends[1], side->ends[0]);
      const double sag = norm(sag_of(side)), score = sag + (p->is_cap ? 0.001 : 0.01) * norm(chord);
      if (score > most)
        most = score, best = plane_through(side->middle, unit(chord));
      for (const Polygon *q = p->next; q && !culprit && sag < cell->roundoff; q = q->next)
        for (int j = 0; j < q->size; ++j)
          if (vertex_of(q, j) == vertex_of(p, (i + 1) % p->size) &&
              vertex_of(q, (j + 1) % q->size) == vertex_of(p, i)) {
            const Vec other = q->sides[j].normal;
            const double bend = -0.1 * dot(cross(side->normal, other), chord);
            if (bend > most)
              most = bend,
              best = plane_through(side->middle, unit(cross(chord, plus(side->normal, other))));
          }
    }
  return best;
}

static int merge(Group *group, Soup soup);

static int merge_halves(Group *group, Soup soup, Plane plane) {
  Cell *cell = &group->cell;
  if (cell->num_planes == 4 + MOST_SPLITS)
    return 0;
  const int cap = group->num_pieces ? ~cell->num_planes : 0;
  const Plane opposite = {times(-1, plane.normal), -plane.offset};
  cell->planes[cell->num_planes++] = plane;
  const int done = merge(group, clip(cell->arena, soup, plane, cap, cell->roundoff)) &&
                   merge(group, clip(cell->arena, soup, opposite, cap, cell->roundoff));
  --cell->num_planes;
  return done;
}

/* Whether a patch has one polygon of a size that can be triangulated. A cap may have several. */
static int is_simple(const Cell *cell, Soup patch, int number, const Polygon *polygons,
                     const Polygon **culprit) {
  int count = 0, largest = 0;
  for (const Polygon *p = polygons; p; p = p->next)
    if (p->number == number) {
      if (!count++ || p->outline.length < (*culprit)->outline.length)
        *culprit = p;
      largest = p->size > largest ? p->size : largest;
    }
  const int is_empty = area_of(patch) < 100 * cell->roundoff * cell->size;
  if (largest > MOST_CORNERS || (count != 1 && !is_empty))
    return 0;
  *culprit = NULL;
  return 1;
}

static void merge_patch(Group *group, const Mesh *mesh, Soup patch, int number, Polygon *polygons) {
  const Polygon *culprit = NULL;
  const int64_t start = group->nodes->size;
  int done = is_simple(&group->cell, patch, number, polygons, &culprit);
  ++group->kind;
  for (Polygon *p = polygons; p && done; p = p->next)
    if (p->number == number)
      done = write_polygon(group, mesh, p), culprit = p;
  if (done)
    return;
  group->nodes->size = start;
  const Plane plane = choose_plane(&group->cell, patch, culprit, culprit);
  if (patch.size <= 4 || !merge_halves(group, patch, plane))
    group->nodes->size = start, write_soup(group, patch);
}

/* Write the Lagrange cells of a soup. Returns whether it could, with few enough of them. */
static int merge(Group *group, Soup soup) {
  const Cell *cell = &group->cell;
  if (COUNT(group->nodes, Node) > group->most_nodes)
    return 0;
  const Mesh mesh = stitch(cell->arena, soup, cell->roundoff);
  int *numbers = NEW(cell->arena, int, soup.size), count;
  if (group->num_pieces && (count = find_connected(cell->arena, &mesh, 0, numbers)) > 1) {
    const Soup *bodies = sort_soup(cell->arena, soup, numbers, count);
    int has_cavity = 0, done = 1;
    for (int b = 0; b < count; ++b)
      has_cavity |= volume_of(bodies[b]) < -cell->roundoff * pow(cell->size, 2);
    for (int b = 0; b < count && done && !has_cavity; ++b)
      done = merge(group, bodies[b]);
    if (!has_cavity)
      return done;
  }
  count = find_connected(cell->arena, &mesh, 1, numbers);
  const Soup *patches = sort_soup(cell->arena, soup, numbers, count);
  Polygon *polygons = find_polygons(cell, &mesh, numbers, patches);
  if (!group->num_pieces) {
    for (int number = 0; number < count; ++number)
      merge_patch(group, &mesh, patches[number], number, polygons);
    return 1;
  }

  const Polygon *culprit = NULL;
  int number = 0;
  while (number < count && is_simple(cell, patches[number], number, polygons, &culprit))
    ++number;
  if (number == count && write_volume(group, &mesh, polygons))
    return 1;
  /* A crumb that no cone fits is left out: nobody could see it. */
  if (!count || fabs(volume_of(soup)) < lesser(1e-5 * pow(cell->size, 3), 0.02 * group->volume))
    return 1;
  const Soup worst = number < count ? patches[number] : soup;
  const Polygon *guides = number < count && !culprit ? NULL : polygons;
  const Plane plane = choose_plane(cell, worst, guides, culprit);
  return merge_halves(group, soup, plane);
}
