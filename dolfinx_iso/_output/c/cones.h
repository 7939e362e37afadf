/* Writes a volume as the cone of Lagrange tetrahedra from one point to its polygons. */

static int cone_size(const Polygon *polygons, const Apex *apex) {
  int count = 0;
  for (const Polygon *p = polygons; p; p = p->next)
    count += p == apex->on || corner_at(p, apex) != NONE ? 0 : p->size - 2;
  return count;
}

/* Write the cone from an apex over the polygons that it is not on. Returns whether it could. */
static int write_cone(Group *group, const Mesh *mesh, Polygon *polygons, Apex *apex,
                      Simplex *cones) {
  const Cell *cell = &group->cell;
  Simplex triangles[MOST_CORNERS];
  find_rays(cell, polygons, apex);
  int count = 0;
  for (Polygon *p = polygons; p; p = p->next) {
    const int is_fan = p == apex->on || corner_at(p, apex) != NONE;
    const int size = is_fan ? fan(cell, p, apex, triangles)
                            : triangulate(cell, p, apex, cones + count) * (p->size - 2);
    if (!size || !(p->is_cap || covers(cell, p->patch, is_fan ? triangles : cones + count, size)))
      return 0;
    count += is_fan ? 0 : size;
  }
  const int64_t start = group->nodes->size;
  const double volume = write_cells(group, mesh->vertices.x, cones, count, polygons, apex);
  const double slack = cell->tolerance * area_of(mesh->soup) + cell->roundoff * pow(cell->size, 2);
  if (count && fabs(volume - volume_of(mesh->soup)) < slack)
    return 1;
  group->nodes->size = start;
  return 0;
}

/* Try the corners as the apex, those with the fewest tetrahedra first, and then some centres. */
static int write_volume(Group *group, const Mesh *mesh, Polygon *polygons) {
  Arena *arena = group->cell.arena;
  int total = 0, count = 0, *is_listed = filled(arena, mesh->vertices.size, 0);
  for (const Polygon *p = polygons; p; p = p->next)
    total += p->size + 1;
  if (!total || total > 8 * MOST_CORNERS)
    return 0;
  Apex *apexes = NEW(arena, Apex, total + 1);
  Vec sum = {0, 0, 0};
  for (const Polygon *p = polygons; p; p = p->next)
    for (int i = 0; i < p->size; ++i)
      if (!is_listed[vertex_of(p, i)]++) {
        apexes[count++] = (Apex){p->sides[i].ends[0], .vertex = vertex_of(p, i)};
        sum = plus(sum, p->sides[i].ends[0]);
      }
  apexes[count] = (Apex){times(1. / count, sum), .vertex = NONE};
  count += contains(group, apexes[count].x);
  for (const Polygon *p = polygons; p; p = p->next)
    if (!p->is_cap)
      apexes[count++] = centre_of(p);

  int *sizes = NEW(arena, int, count);
  for (int a = 0; a < count; ++a)
    sizes[a] = cone_size(polygons, apexes + a) + (apexes[a].vertex == NONE ? total : 0);
  const Edge **rays = NEW(arena, const Edge *, mesh->vertices.size);
  Simplex *cones = NEW(arena, Simplex, total);
  for (int size = 1; size < 2 * total; ++size)
    for (int a = 0; a < count; ++a) {
      apexes[a].rays = rays;
      if (sizes[a] == size && write_cone(group, mesh, polygons, apexes + a, cones))
        return 1;
    }
  return 0;
}
