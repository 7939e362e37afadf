/* Follows a face or a facet down a cell's BSP, to find what lies on its sides. */

typedef struct Bound {
  int cutter, side;
  const struct Bound *next;
} Bound;

/* A convex polygon (in 2D, a segment), in a list. */
typedef struct Polygon {
  Convex set;
  const Bound *bounds; /* the cutters that have clipped it */
  Node *sides[2];      /* the parts behind and ahead; the same one, on a facet */
  int name_set;
  int triangle; /* the id of the one that it lies on, or NONE */
  struct Polygon *next, *last;
} Polygon;

static Polygon *new_polygon(Cell *cell, Convex set) {
  Polygon *polygon = NEW(cell->arena, Polygon, 1);
  *polygon = (Polygon){set, NULL, {NULL, NULL}, NONE, NONE, NULL, polygon};
  return polygon;
}

static Polygon *half_of(Cell *cell, const Polygon *whole, int cutter, int side) {
  const Plane *plane = &cell->cutters[cutter].plane;
  Polygon *half = new_polygon(cell, clip(cell->arena, whole->set, plane, side));
  Bound *bound = NEW(cell->arena, Bound, 1);
  *bound = (Bound){cutter, side, whole->bounds};
  half->bounds = bound, half->sides[0] = whole->sides[0], half->sides[1] = whole->sides[1];
  return half;
}

static inline int are_alike(const Polygon *a, const Polygon *b) {
  return a->name_set == b->name_set && a->triangle == b->triangle && a->sides[0] == b->sides[0] &&
         a->sides[1] == b->sides[1];
}

/* Concatenate the lists of a polygon's halves, or return the whole if the halves do not differ. */
static Polygon *rejoin(Polygon *whole, Polygon *a, Polygon *b) {
  if (!a->next && !b->next && are_alike(a, b)) {
    whole->sides[0] = a->sides[0], whole->sides[1] = a->sides[1];
    whole->name_set = a->name_set, whole->triangle = a->triangle;
    return whole;
  }
  a->last->next = b, a->last = b->last;
  return a;
}

/* Whether a polygon is too narrow to join what lies on its sides. */
static int is_hairline(const Cell *cell, Convex set) {
  if (!cell->hairline)
    return 0;
  Place first = in_space(cell, set.points), last = {{0}};
  double length = 0, area = 0;
  for (int p = 1; p < set.size; ++p) {
    const Place next = minus(in_space(cell, set.points + p), first);
    length = fmax(length, length_of(next));
#if DIM == 3
    area += length_of(normal_of(&(Triangle){{{{0}}, last, next}}));
#endif
    last = next;
  }
  return DIM == 2 ? length < cell->hairline : area <= cell->hairline * length;
}

/* Divide a polygon on the cutter `own`, or on a facet, by the parts on its sides. Leaves of one
   material that meet there become one part. */
static Polygon *follow(Cell *cell, Polygon *polygon, int own, Node *behind, Node *ahead) {
  while (behind->cutter != NONE || ahead->cutter != NONE) {
    Node *const node = behind->cutter != NONE ? behind : ahead;
    const int c = node->cutter;
    const int sides = c == own ? 0 : sides_of(&cell->cutters[c].plane, polygon->set);
    if (sides == CROSSED) {
      Polygon *halves[2];
      for (int s = 0; s < 2; ++s)
        halves[s] = follow(cell, half_of(cell, polygon, c, s + 1), own,
                           behind == node ? node->children[s] : behind,
                           ahead == node ? node->children[s] : ahead);
      return rejoin(polygon, halves[0], halves[1]);
    }
    if (behind == node)
      behind = node->children[sides == AHEAD];
    if (ahead == node)
      ahead = node->children[sides != BEHIND];
  }
  if (behind->material == ahead->material && part_of(behind)->part == NONE && /* not yet numbered */
      part_of(behind) != part_of(ahead) && !is_hairline(cell, polygon->set))
    part_of(behind)->joined = part_of(ahead);
  polygon->sides[0] = part_of(behind), polygon->sides[1] = part_of(ahead);
  return polygon;
}

static int sides_of_polygon(const Cell *cell, const Polygon *polygon, int c) {
  for (const Bound *bound = polygon->bounds; bound; bound = bound->next)
    if (bound->cutter == c)
      return bound->side;
  return sides_of(&cell->cutters[c].plane, polygon->set);
}

/* Join the leaves that meet on the planes of a node and of those below it. */
static void join_leaves(Cell *cell, Node *node, const Bound *path) {
  if (node->cutter == NONE)
    return;
  Convex set = section(cell->arena, &cell->cutters[node->cutter].plane);
  for (const Bound *bound = path; bound && set.size; bound = bound->next) {
    const Plane *plane = &cell->cutters[bound->cutter].plane;
    const int sides = sides_of(plane, set);
    set = sides == CROSSED ? clip(cell->arena, set, plane, bound->side) : set;
    set.size *= sides == CROSSED || sides == bound->side;
  }
  if (set.size)
    follow(cell, new_polygon(cell, set), node->cutter, node->children[0], node->children[1]);
  for (int s = BEHIND; s <= AHEAD; ++s)
    join_leaves(cell, node->children[s - 1], &(Bound){node->cutter, s, path});
}

/* Divide a polygon on a triangle by the parts that lie a little way off it: first behind, and then
   ahead. That way no plane that is almost its own can mislead it. */
static Polygon *follow_aside(Cell *cell, Polygon *polygon, Place normal, Node *node, int ahead) {
  while (node->cutter != NONE) {
    const Cutter *cutter = cell->cutters + node->cutter;
    const double slope = dot(cutter->gradient.at, normal.at);
    Plane plane = cutter->plane;
    if (slope * slope > 0.999 * dot(cutter->gradient.at, cutter->gradient.at))
      for (int i = 0; i < N; ++i)
        plane.values[i] += (ahead ? ASIDE : -ASIDE) * cell->roundoff * slope, plane.tolerance = 0;
    const int sides = sides_of(&plane, polygon->set);
    if (sides == CROSSED) {
      Polygon *halves[2];
      for (int s = 0; s < 2; ++s) {
        Polygon *half = new_polygon(cell, clip(cell->arena, polygon->set, &plane, s + 1));
        half->sides[0] = polygon->sides[0];
        halves[s] = follow_aside(cell, half, normal, node->children[s], ahead);
      }
      return rejoin(polygon, halves[0], halves[1]);
    }
    node = node->children[sides == AHEAD];
  }
  polygon->sides[ahead] = part_of(node);
  return ahead ? polygon : follow_aside(cell, polygon, normal, cell->root, 1);
}
