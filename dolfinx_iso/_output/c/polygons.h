/* The outlines of a soup's patches, as polygons with few corners and curved sides.

   Which corners a line keeps follows from that line alone, and not from its direction. So two
   patches agree on the crease between them, and two cells on the line in their common facet. */

#define MOST_SPLITS 14

/* What a cell's soups share. Positions are relative to its first vertex, before Θ_h curves it. */
typedef struct {
  Arena *arena;
  int degree;
  double size, roundoff;
  double tolerance, facet_tolerances[4]; /* how far the result may be from the soup */
  int num_pins;
  Vec *pins; /* corners of the triangles in the next cells */
  int num_planes;
  Plane planes[4 + MOST_SPLITS]; /* the facets, then the planes that have split off this soup */
} Cell;

/* Consecutive vertices of an outline. */
typedef struct {
  int length; /* the number of segments */
  const int *vertices;
  const Vec *normals; /* of the patch beside each segment */
} Line;

/* A side or a diagonal of a polygon, or an edge through the volume. */
typedef struct {
  Vec ends[2], middle;
  Vec normal; /* of the patch, at the middle */
  Line line;  /* what a side follows; otherwise it has no length */
  const struct Polygon *on;
} Edge;

typedef struct Polygon {
  Soup patch;
  int number, is_cap;
  Line outline; /* closed, and stored twice in a row so that a side can start anywhere */
  int size;
  int *corners; /* their places in the outline */
  Edge *sides, **diagonals;
  struct Polygon *next;
} Polygon;

static inline Line part_of(Line line, int first, int end) {
  return (Line){end - first, line.vertices + first, line.normals + first};
}

static inline Vec sag_of(const Edge *edge) {
  return minus(edge->middle, between(edge->ends[0], edge->ends[1], 0.5));
}

static inline Vec on_parabola(const Edge *edge, double t) {
  return along(between(edge->ends[0], edge->ends[1], t), 4 * t * (1 - t), sag_of(edge));
}

/* The point of a side's line that is abreast of the fraction t of its chord, and its segment. */
static Vec on_line(const Vec *x, const Edge *side, double t, int *segment) {
  const int *v = side->line.vertices;
  const Vec start = side->ends[0], chord = minus(side->ends[1], start);
  double before = dot(minus(x[v[0]], start), chord) / square(chord), after;
  for (*segment = 0;; ++*segment, before = after) {
    after = dot(minus(x[v[*segment + 1]], start), chord) / square(chord);
    if (after >= t || *segment + 1 == side->line.length)
      return between(x[v[*segment]], x[v[*segment + 1]], (t - before) / (after - before));
  }
}

/* The side between two points of a line. */
static Edge side_between(const Cell *cell, const Vec *x, Line line, Vec a, Vec b) {
  Edge side = {{a, b}, .line = line};
  int segment;
  side.middle = on_line(x, &side, 0.5, &segment), side.normal = line.normals[segment];
  side.middle = cell->degree > 1 ? side.middle : between(side.ends[0], side.ends[1], 0.5);
  return side;
}

static Edge side_along(const Cell *cell, const Vec *x, Line line) {
  return side_between(cell, x, line, x[line.vertices[0]], x[line.vertices[line.length]]);
}

/* A bit for each of the cell's planes that a point lies on. */
static int planes_at(const Cell *cell, Vec x) {
  int bits = 0;
  for (int p = 0; p < cell->num_planes; ++p)
    bits |= (fabs(height(cell->planes[p], x)) < 2 * cell->roundoff) << p;
  return bits;
}

/* Breaks ties between points, in the same way in all cells. */
static inline double precedence(Vec x) { return dot(x, (Vec){0.5377, 0.3188, 0.7806}); }

/* The place of the inner vertex that is farthest from a line's chord; NONE if it is straight. */
static int farthest(const Cell *cell, const Vec *x, Line line, double *distance) {
  const Vec a = x[line.vertices[0]], b = x[line.vertices[line.length]];
  int best = NONE;
  double most = -INFINITY;
  *distance = 0;
  for (int i = 1; i < line.length; ++i) {
    const Vec p = x[line.vertices[i]];
    const double d = norm(minus(nearest_on_segment(a, b, p), p));
    if (d > 4 * cell->roundoff && d + 1e-6 * precedence(p) > most)
      most = d + 1e-6 * precedence(p), *distance = d, best = i;
  }
  return best;
}

static int is_one_side(const Cell *cell, const Vec *x, Line line, double sag) {
  const Vec a = x[line.vertices[0]], b = x[line.vertices[line.length]], chord = minus(b, a);
  /* This limit keeps small features round. It allows arcs of 36°, or 23° at degree 1. */
  if (sag > (cell->degree > 1 ? 0.08 : 0.05) * norm(chord))
    return 0;
  const Edge side = side_along(cell, x, line);
  const int facets = planes_at(cell, a) & planes_at(cell, b) & planes_at(cell, side.middle) & 15;
  const int on_two = planes_at(cell, a) & planes_at(cell, b) & 15;
  if (on_two & (on_two - 1)) /* it leaves an edge of the cell, and comes back to it */
    return 0;
  double tolerance = cell->tolerance;
  for (int f = 0; f < 4; ++f)
    tolerance = facets >> f & 1 ? cell->facet_tolerances[f] : tolerance;
  for (int i = 1; i < line.length; ++i) {
    const Vec p = x[line.vertices[i]];
    if (norm(minus(p, on_parabola(&side, dot(minus(p, a), chord) / square(chord)))) > tolerance)
      return 0;
  }
  return 1;
}

/* Douglas and Peucker's algorithm, with parabolas. If `must`, any line that bends is divided. */
static void keep_corners(const Cell *cell, const Vec *x, Line line, int must, int *is_kept) {
  double sag;
  const int i = farthest(cell, x, line, &sag);
  if (i == NONE || (!must && is_one_side(cell, x, line, sag)))
    return;
  is_kept[line.vertices[i]] = 1;
  keep_corners(cell, x, part_of(line, 0, i), 0, is_kept);
  keep_corners(cell, x, part_of(line, i, line.length), 0, is_kept);
}

static void find_corners(Polygon *polygon, const int *is_kept) {
  polygon->size = 0;
  for (int i = 0; i < polygon->outline.length; ++i)
    if (is_kept[polygon->outline.vertices[i]])
      polygon->corners[polygon->size++] = i;
}

static Line line_from(const Polygon *polygon, int corner) {
  const int *places = polygon->corners, is_last = corner + 1 == polygon->size;
  return part_of(polygon->outline, places[corner],
                 is_last ? places[0] + polygon->outline.length : places[corner + 1]);
}

static inline int vertex_of(const Polygon *polygon, int corner) {
  return polygon->outline.vertices[polygon->corners[corner]];
}

/* Walk around the patches. Flags the vertices where an outline turns or gets another neighbour. */
static Polygon *trace(const Cell *cell, const Mesh *mesh, const int *patches, int *is_kept) {
  const HalfEdge *edges = mesh->edges;
  const Vec *x = mesh->vertices.x;
  int *is_due = NEW(cell->arena, int, mesh->num_edges);
  int *path = NEW(cell->arena, int, mesh->num_edges);
  int *beyond = NEW(cell->arena, int, mesh->num_edges);
  for (int e = 0; e < mesh->num_edges; ++e) {
    beyond[e] = edges[e].twin != NONE
                    ? patches[edges[edges[e].twin].triangle]
                    : ~(planes_at(cell, x[edges[e].from]) & planes_at(cell, x[edges[e].to]));
    is_due[e] = beyond[e] != patches[edges[e].triangle];
  }
  Polygon *polygons = NULL;
  for (int start = 0; start < mesh->num_edges; ++start) {
    const int patch = patches[edges[start].triangle];
    int length = 0;
    for (int e = is_due[start] ? start : NONE; e != NONE;) {
      is_due[path[length++] = e] = 0;
      e = edges[e].to == edges[start].from ? NONE : mesh->leaving[edges[e].to];
      while (e != NONE && !(is_due[e] && patches[edges[e].triangle] == patch))
        e = edges[e].next;
    }
    if (!length)
      continue;
    int *vertices = NEW(cell->arena, int, 2 * length);
    Vec *normals = NEW(cell->arena, Vec, 2 * length);
    for (int i = 0; i < length; ++i) {
      const int e = path[i], before = path[(i + length - 1) % length], v = edges[e].from;
      vertices[i] = vertices[i + length] = v;
      normals[i] = normals[i + length] = mesh->soup.triangles[edges[e].triangle].normal;
      const Vec in = minus(x[v], x[edges[before].from]), out = minus(x[edges[e].to], x[v]);
      is_kept[v] |= beyond[e] != beyond[before] || dot(unit(in), unit(out)) < 0.75;
    }
    Polygon *polygon = NEW(cell->arena, Polygon, 1);
    *polygon = (Polygon){.number = patch, .outline = {length, vertices, normals}, .next = polygons};
    polygon->corners = NEW(cell->arena, int, length);
    polygons = polygon;
  }
  return polygons;
}

static void coarsen(const Cell *cell, const Vec *x, Polygon *polygon, int if_digon, int *is_kept) {
  find_corners(polygon, is_kept);
  if (!polygon->size) {
    int first = polygon->outline.vertices[0];
    for (int i = 1; i < polygon->outline.length; ++i)
      if (precedence(x[polygon->outline.vertices[i]]) > precedence(x[first]))
        first = polygon->outline.vertices[i];
    is_kept[first] = 1;
    find_corners(polygon, is_kept);
  }
  for (int i = 0; i < polygon->size && (!if_digon || polygon->size < 3); ++i)
    keep_corners(cell, x, line_from(polygon, i), if_digon, is_kept);
}

/* A polygon for each outline of a patch that encloses something. */
static Polygon *find_polygons(const Cell *cell, const Mesh *mesh, const int *numbers,
                              const Soup *patches) {
  const Vec *x = mesh->vertices.x;
  int *is_kept = filled(cell->arena, mesh->vertices.size, 0);
  Polygon *polygons = trace(cell, mesh, numbers, is_kept);
  for (int if_digon = 0; if_digon < 2; ++if_digon)
    for (Polygon *p = polygons; p; p = p->next)
      coarsen(cell, x, p, if_digon, is_kept);
  for (Polygon **link = &polygons, *p; (p = *link);) {
    find_corners(p, is_kept);
    if (p->size < 3) {
      *link = p->next;
      continue;
    }
    p->patch = patches[p->number];
    p->is_cap = p->patch.triangles->source == NONE;
    p->sides = NEW(cell->arena, Edge, p->size);
    for (int i = 0; i < p->size; ++i)
      p->sides[i] = side_along(cell, x, line_from(p, i)), p->sides[i].on = p;
    link = &p->next;
  }
  return polygons;
}
