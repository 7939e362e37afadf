/* Replaces the many flat pieces in a cell by a few Lagrange cells. merging.py has the same rows.

   A surface gets a triangulation of each of its polygons. A volume gets the cone over them from one
   point. Where that is too far from the pieces, or folds, a plane splits the soup, and each half is
   tried again. If this gains nothing, the pieces stay. */

enum { POINTS, CONNECTIVITY, NODES }; /* the last is scratch space */

typedef struct {
  int32_t group;
  int32_t source; /* on a surface, the given triangle that it lies on */
  Vec x;          /* on the reference cell */
} PointRow;

/* A node of one Lagrange cell. Nodes of the same kind may share a point. */
typedef struct {
  Vec x;
  int source, kind;
} Node;

typedef struct {
  double corners[4][4], measure; /* barycentric */
} PieceRow;

typedef struct {
  Vec x[4], low, high;
} Piece;

/* The Lagrange cell, with the derivatives of its basis at the points of a quadrature rule. */
typedef struct {
  int num_corners, size, num_samples;
  const double *nodes;       /* (size, num_corners) barycentric */
  const double *derivatives; /* (num_samples, num_corners - 1, size) */
  const double *weights;     /* which sum to one, and are zero at points that only test for folds */
} Element;

/* How a volume's boundary will be bent. bending.py does that, with the same `reach`. */
typedef struct {
  Soup boundary;          /* empty if nothing is bent */
  const Vec (*shifts)[6]; /* for each given triangle, at its corners and then opposite them */
  const Vec (*corners)[3];
  int first; /* the given triangle that these two begin with */
  double reach;
} Bending;

/* The pieces in one cell that are merged together. */
typedef struct {
  Cell cell;
  Element element;
  int num_pieces; /* of a volume; a surface has none */
  Piece *pieces;
  double volume;
  Bending bending;
  int most_nodes, num_kinds;
  Table *nodes;
} Group;

static int contains(const Group *group, Vec x) {
  const double margin = 4 * group->cell.roundoff;
  for (const Piece *p = group->pieces; p < group->pieces + group->num_pieces; ++p) {
    int inside = x.x > p->low.x - margin && x.x < p->high.x + margin && x.y > p->low.y - margin &&
                 x.y < p->high.y + margin && x.z > p->low.z - margin && x.z < p->high.z + margin;
    for (int f = 0; f < 4 && inside; ++f) {
      const Vec facet[3] = {p->x[(f + 1) % 4], p->x[(f + 2) % 4], p->x[(f + 3) % 4]};
      const Vec outward = times(f % 2 ? -1 : 1, normal_of(facet));
      inside = dot(outward, minus(x, facet[0])) < margin * norm(outward);
    }
    if (inside)
      return 1;
  }
  return 0;
}

/* The polygon in which a cone's facet opposite a corner lies, or NULL if that is in the volume. */
static const Polygon *polygon_under(const Simplex *cone, int corner, const Polygon *polygons,
                                    const Apex *apex) {
  if (corner == 3)
    return cone->base;
  const int a = cone->vertices[(corner + 1) % 3], b = cone->vertices[(corner + 2) % 3];
  for (const Polygon *p = polygons; p; p = p->next)
    for (int i = 0; i < p->size; ++i)
      if (vertex_of(p, i) == b && vertex_of(p, (i + 1) % p->size) == a)
        return p == apex->on || corner_at(p, apex) != NONE ? p : NULL;
  return NULL;
}

/* Place the node with barycentric coordinates w. Returns whether it is in the closed domain. */
static int place(const Group *group, const Vec *x, const Simplex *simplex, const double *w,
                 const Polygon *polygons, const Apex *apex, Node *node) {
  const int count = group->element.num_corners;
  int support[4], size = 0, missing = 3;
  for (int i = 0; i < count; ++i)
    if (w[i] > 0)
      support[size++] = i;
    else
      missing = i;
  *node = (Node){position(simplex, count, w), NONE, 0};
  const Edge *edge = size == 2 ? simplex->edges[support[0]][support[1]] : NULL;
  if (edge && edge->line.length) {
    const int is_reversed = square(minus(edge->ends[0], simplex->x[support[0]][support[0]])) > 0;
    node->x = on_line(x, edge, w[support[!is_reversed]], &(int){0});
  }
  if (count == 3) {
    node->source = project(simplex->base->patch, &node->x)->source;
    node->kind = group->num_kinds + simplex->base->number;
    return 1;
  }
  if (size == 1 || (edge && edge->line.length))
    return 1;
  const Polygon *on = edge        ? edge->on
                      : size == 3 ? polygon_under(simplex, missing, polygons, apex)
                                  : NULL;
  return on && !on->is_cap ? project(on->patch, &node->x) != NULL : contains(group, node->x);
}

/* The volume or area of a Lagrange cell; NAN if its Jacobian falls to `margin` times its mean. */
static double measure_of(const Element *element, const Node *nodes, double margin) {
  const int dim = element->num_corners - 1;
  const double *derivatives = element->derivatives;
  double sum = 0, least = INFINITY;
  Vec first;
  for (int q = 0; q < element->num_samples; ++q) {
    Vec x[4] = {{0, 0, 0}};
    for (int a = 1; a <= dim; ++a)
      for (int i = 0; i < element->size; ++i)
        x[a] = along(x[a], *derivatives++, minus(nodes[i].x, nodes->x));
    first = q ? first : unit(normal_of(x));
    const double density = dim == 3 ? determinant(x) / 6 : dot(normal_of(x), first) / 2;
    sum += element->weights[q] * density, least = fmin(least, density);
  }
  return least > margin * fabs(sum) ? sum : NAN;
}

/* About where bending will take a point. */
static Vec bent(const Bending *bending, Vec x) {
  Vec foot = x;
  const int t = project(bending->boundary, &foot)->source - bending->first;
  double w[3] = {1, 0, 0}, values[6];
  add_step(bending->corners[t], minus(foot, bending->corners[t][0]), w);
  for (int i = 0; i < 3; ++i)
    w[i] = w[i] < 0 ? 0 : w[i] > 1 ? 1 : w[i];
  for (int i = 0; i < 3; ++i)
    values[i] = w[i] * (2 * w[i] - 1), values[3 + i] = 4 * w[(i + 1) % 3] * w[(i + 2) % 3];
  const Vec shift = combination(6, values, bending->shifts[t]);
  const double weight = 1 - norm(minus(x, foot)) / (bending->reach * norm(shift) + DBL_MIN);
  return weight > 0 ? along(x, weight, shift) : x;
}

static int folds_when_bent(const Group *group, const Node *nodes) {
  Node moved[group->element.size];
  for (int i = 0; i < group->element.size && group->bending.boundary.size; ++i)
    moved[i].x = bent(&group->bending, nodes[i].x);
  return group->bending.boundary.size && isnan(measure_of(&group->element, moved, 0.02));
}

/* Append the Lagrange cells of simplices, and return their measure; NAN if one is not valid. */
static double write_cells(Group *group, const Vec *x, const Simplex *simplices, int count,
                          const Polygon *polygons, const Apex *apex) {
  const Element *element = &group->element;
  const double margin = element->num_corners == 4 ? 0.02 : 0; /* for folds between the samples */
  double sum = 0;
  for (const Simplex *s = simplices; s < simplices + count && !isnan(sum); ++s) {
    Node *nodes = extend(group->cell.arena, group->nodes, element->size * sizeof(Node));
    for (int i = 0; i < element->size; ++i) {
      const double *w = element->nodes + i * element->num_corners;
      /* The base of a cone faces outwards, and VTK's faces the apex. */
      const double *own = element->num_corners == 3 ? w : (double[]){w[1], w[0], w[2], w[3]};
      if (!place(group, x, s, own, polygons, apex, nodes + i))
        return NAN;
    }
    sum += folds_when_bent(group, nodes) ? NAN : measure_of(element, nodes, margin);
  }
  return sum;
}

/* Append a piece as it is. */
static void write_flat(Group *group, const Vec *corners, int source, int kind) {
  const Element *element = &group->element;
  for (int i = 0; i < element->size; ++i) {
    const double *w = element->nodes + i * element->num_corners;
    *APPEND(group->cell.arena, group->nodes, Node) =
        (Node){combination(element->num_corners, w, corners), source, kind};
  }
}

static void write_soup(Group *group, Soup soup) {
  for (const Triangle *t = soup.triangles; t < soup.triangles + soup.size; ++t) {
    group->num_kinds += t == soup.triangles || t->label != t[-1].label ||
                        square(minus(t->normal, t[-1].normal)) > 0;
    write_flat(group, t->x, t->source, group->num_kinds);
  }
  ++group->num_kinds;
}

static Vec mean_corner(const Polygon *polygon) {
  Vec sum = {0, 0, 0};
  for (int i = 0; i < polygon->size; ++i)
    sum = along(sum, 1. / polygon->size, polygon->sides[i].ends[0]);
  return sum;
}

static Apex centre_of(const Polygon *polygon) {
  Apex centre = {mean_corner(polygon), .vertex = NONE, .on = polygon};
  centre.normal = project(polygon->patch, &centre.x)->normal;
  return centre;
}

/* Give an apex its edges to the corners of the polygons: a side, or else a diagonal, if any is. */
static void find_rays(const Cell *cell, Polygon *polygons, Apex *apex) {
  for (Polygon *p = polygons; p; p = p->next)
    for (int i = 0; i < p->size; ++i)
      apex->rays[vertex_of(p, i)] = NULL;
  for (Polygon *p = polygons; p; p = p->next)
    for (int own = corner_at(p, apex), i = 0; i < p->size; ++i) {
      const Edge **ray = apex->rays + vertex_of(p, i);
      if (p == apex->on)
        *ray = new_edge(cell, apex->x, p->sides[i].ends[0], (Vec){0, 0, 0}, p);
      else if (own != NONE && i != own && !(*ray && (*ray)->line.length))
        *ray = edge_between(cell, p, own, i);
    }
  for (Polygon *p = polygons; p; p = p->next)
    for (int i = 0; i < p->size; ++i)
      if (!apex->rays[vertex_of(p, i)])
        apex->rays[vertex_of(p, i)] =
            new_edge(cell, apex->x, p->sides[i].ends[0], (Vec){0, 0, 0}, NULL);
}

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

static int merge_surface(Group *group, const Mesh *mesh, const Soup *patches, int count,
                         Polygon *polygons) {
  const Cell *cell = &group->cell;
  const int first_kind = group->num_kinds;
  for (int number = 0; number < count; ++number) {
    const Polygon *culprit = NULL;
    const int64_t start = group->nodes->size;
    const int later_kinds = group->num_kinds + (number ? 0 : count);
    int done = is_simple(cell, patches[number], number, polygons, &culprit);
    group->num_kinds = first_kind;
    for (Polygon *p = polygons; p && done; p = p->next)
      if (p->number == number)
        done = write_polygon(group, mesh, p), culprit = p;
    group->num_kinds = later_kinds;
    if (done)
      continue;
    group->nodes->size = start;
    const Plane plane = choose_plane(cell, patches[number], culprit, culprit);
    if (patches[number].size <= 4 || !merge_halves(group, patches[number], plane))
      group->nodes->size = start, write_soup(group, patches[number]);
  }
  return 1;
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
  if (!group->num_pieces)
    return merge_surface(group, &mesh, patches, count, polygons);

  const Polygon *culprit = NULL;
  int number = 0;
  while (number < count && is_simple(cell, patches[number], number, polygons, &culprit))
    ++number;
  if (number == count && write_volume(group, &mesh, polygons))
    return 1;
  /* A crumb that no cone fits is left out: nobody could see it. */
  if (!count || fabs(volume_of(soup)) < fmin(1e-5 * pow(cell->size, 3), 0.02 * group->volume))
    return 1;
  const Soup worst = number < count ? patches[number] : soup;
  const Polygon *guides = number < count && !culprit ? NULL : polygons;
  return merge_halves(group, soup, choose_plane(cell, worst, guides, culprit));
}
