/* Places the nodes of Lagrange cells on the boundary or within the domain, and writes them. */

typedef struct {
  Vec x[4], low, high;
} Piece;

/* The pieces in one cell that are merged together. */
typedef struct {
  Cell cell;
  Element element;
  int num_pieces; /* of a volume; a surface has none */
  Piece *pieces;
  double volume;
  Bending bending;
  int most_nodes; /* beyond which merging gives up */
  int kind;       /* of the nodes that are being written */
  Table *nodes;
} Group;

static int contains(const Group *group, Vec x) {
  const double margin = 4 * group->cell.roundoff;
  for (const Piece *p = group->pieces; p < group->pieces + group->num_pieces; ++p) {
    int inside = x.x > p->low.x - margin && x.x < p->high.x + margin && x.y > p->low.y - margin &&
                 x.y < p->high.y + margin && x.z > p->low.z - margin && x.z < p->high.z + margin;
    /* The slack is in barycentric coordinates, or a flat piece would contain all of its plane. */
    const double volume = inside ? determinant(p->x) : 0;
    inside = volume > 1e-12 * group->cell.size * group->cell.size * group->cell.size;
    for (int f = 0; f < 4 && inside; ++f) {
      const Vec facet[3] = {p->x[(f + 1) % 4], p->x[(f + 2) % 4], p->x[(f + 3) % 4]};
      const Vec outward = times(f % 2 ? -1 : 1, normal_of(facet));
      inside = dot(outward, minus(x, facet[0])) < 1e-8 * volume;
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
    node->kind = group->kind;
    return 1;
  }
  if (size == 1 || (edge && edge->line.length))
    return 1;
  const Polygon *on = edge        ? edge->on
                      : size == 3 ? polygon_under(simplex, missing, polygons, apex)
                                  : NULL;
  return on && !on->is_cap ? project(on->patch, &node->x) != NULL : contains(group, node->x);
}

static int folds_when_bent(Group *group, const Node *nodes) {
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
    group->kind += t == soup.triangles || square(minus(t->normal, t[-1].normal)) > 0;
    write_flat(group, t->x, t->source, group->kind);
  }
}
