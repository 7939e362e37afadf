/* Collapses the edges of a net where it is smooth, and keeps the volume on both of its sides. */

#define VALENCE 12 /* a vertex with more triangles stays */

typedef struct {
  double x, y, z;
} Vector;

typedef struct {
  Vector place;
  float normal[3]; /* of the smooth surface */
  int32_t triangles[VALENCE];
  int8_t count, is_locked, changed_in; /* the last is a pass */
} Vertex;

typedef struct {
  Vertex *vertices;
  int32_t (*triangles)[3];
  double sag, cosine; /* the limits */
} Mesh;

/* The sides that lie opposite a vertex, or opposite an edge. */
typedef struct {
  int count;
  int32_t triangle[2 * VALENCE], from[2 * VALENCE], to[2 * VALENCE];
} Ring;

static inline Vector minus(Vector a, Vector b) { return (Vector){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

static inline Vector along(Vector a, double t, Vector b) {
  return (Vector){a.x + t * b.x, a.y + t * b.y, a.z + t * b.z};
}

static inline Vector cross(Vector a, Vector b) {
  return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

static inline Vector unit(Vector a) { return along((Vector){0}, 1 / sqrt(dot(a, a) + 1e-300), a); }
static inline Vector normal_at(const Vertex *v) { return (Vector){v->normal[0], v->normal[1], v->normal[2]}; }

static inline void set_normal(Vertex *v, Vector n) {
  v->normal[0] = n.x, v->normal[1] = n.y, v->normal[2] = n.z;
}

static void add_ring(const Mesh *mesh, int32_t vertex, Ring *ring) {
  const Vertex *v = mesh->vertices + vertex;
  for (int i = 0; i < v->count; ++i, ++ring->count) {
    const int32_t *corners = mesh->triangles[v->triangles[i]];
    const int at = corners[0] == vertex ? 0 : corners[1] == vertex ? 1 : 2;
    ring->triangle[ring->count] = v->triangles[i];
    ring->from[ring->count] = corners[(at + 1) % 3], ring->to[ring->count] = corners[(at + 2) % 3];
  }
}

/* Whether the sides are one loop that passes no vertex twice. */
static int is_loop(const Ring *ring) {
  int side = 0, steps = 0;
  do {
    int next = -1, count = 0;
    for (int i = 0; i < ring->count; ++i)
      if (ring->from[i] == ring->to[side])
        next = i, ++count;
    if (count != 1)
      return 0;
    side = next;
  } while (++steps < ring->count && side);
  return !side && steps == ring->count;
}

/* Twice the area of the triangle from a point to a side, as a vector. */
static inline Vector area_to(const Mesh *mesh, const Ring *ring, int i, Vector point) {
  return cross(minus(mesh->vertices[ring->from[i]].place, point),
               minus(mesh->vertices[ring->to[i]].place, point));
}

/* Whether the triangles from a new vertex to a ring follow the surface closely enough. */
static int follows(const Mesh *mesh, const Ring *ring, Vector place, Vector normal) {
  for (int i = 0; i < ring->count; ++i) {
    const Vertex *from = mesh->vertices + ring->from[i], *to = mesh->vertices + ring->to[i];
    const Vector edge = minus(from->place, place), area = area_to(mesh, ring, i, place);
    const double least = mesh->cosine * sqrt(dot(area, area));
    /* A parabola leaves its chord by a quarter of what its tangents do. */
    if (!(dot(area, normal) > least) || fabs(dot(edge, normal)) > 4 * mesh->sag)
      return 0;
    if (!from->is_locked &&
        (dot(area, normal_at(from)) < least || fabs(dot(edge, normal_at(from))) > 4 * mesh->sag))
      return 0;
    if (!to->is_locked && dot(area, normal_at(to)) < least)
      return 0;
  }
  return 1;
}

static void forget(Vertex *v, int32_t triangle) {
  for (int i = 0; i < v->count; ++i)
    if (v->triangles[i] == triangle)
      v->triangles[i] = v->triangles[--v->count];
}

/* Put one vertex in place of a and b, if that is allowed. Returns whether it was. */
static int collapse(Mesh *mesh, int32_t a, int32_t b, int pass) {
  Vertex *kept = mesh->vertices + a, *gone = mesh->vertices + b;
  if (kept->count + gone->count - 4 > VALENCE || kept->count + gone->count - 4 < 4)
    return 0;
  const Vector normal = unit(along(normal_at(kept), 1, normal_at(gone)));
  const Vector middle = along(kept->place, 0.5, minus(gone->place, kept->place));
  Ring both, ring;
  both.count = ring.count = 0;
  add_ring(mesh, a, &both), add_ring(mesh, b, &both);
  double volume = 0, area = 0;
  for (int i = 0; i < both.count; ++i) {
    if (both.from[i] == a || both.from[i] == b || both.to[i] == a || both.to[i] == b)
      continue;
    const Vector own = area_to(mesh, &both, i, middle);
    volume += dot(own, minus(i < kept->count ? kept->place : gone->place, middle));
    area += dot(own, normal);
    ring.triangle[ring.count] = both.triangle[i];
    ring.from[ring.count] = both.from[i], ring.to[ring.count++] = both.to[i];
  }
  const Vector place = along(middle, volume / area, normal);
  if (!(area > 0) || !follows(mesh, &ring, place, normal) || !is_loop(&ring))
    return 0;

  for (int i = 0; i < kept->count; ++i)
    if (both.from[i] == b || both.to[i] == b) {
      forget(mesh->vertices + both.from[i] + both.to[i] - b, both.triangle[i]);
      mesh->triangles[both.triangle[i]][0] = -1;
    }
  for (int i = 0; i < ring.count; ++i) {
    int32_t *corners = mesh->triangles[kept->triangles[i] = ring.triangle[i]];
    corners[0] = a, corners[1] = ring.from[i], corners[2] = ring.to[i];
    mesh->vertices[ring.from[i]].changed_in = pass;
  }
  kept->place = place, kept->count = ring.count, kept->changed_in = pass, set_normal(kept, normal);
  gone->count = 0, gone->is_locked = 1;
  return 1;
}

/* Collapse an edge of a vertex that is up to `longest`, and was not tried as it is now. */
static void try_edges(Mesh *mesh, int32_t a, int pass, double tried, double longest) {
  const Vertex *v = mesh->vertices + a;
  Ring ring;
  ring.count = 0, add_ring(mesh, a, &ring);
  for (int i = 0; i < ring.count; ++i) {
    const Vertex *other = mesh->vertices + ring.from[i];
    if (ring.from[i] < a || other->is_locked)
      continue;
    const Vector edge = minus(other->place, v->place);
    const double square = dot(edge, edge);
    const int is_new = square > tried * tried || v->changed_in >= pass - 1;
    if (is_new && square <= longest * longest && collapse(mesh, a, ring.from[i], pass))
      return;
  }
}

/* Arrays: `count` points, and the triangles, which are both changed in place; the number of those;
   which vertices are locked; the largest sag, the least cosine between a triangle's normal and the
   surface's, and the number of passes; and the longest edge to collapse in each. A triangle that is
   gone gets the first corner -1. */
ROUTINE(coarsen) {
  Vector *points = arrays[0];
  const int64_t num_triangles = *(int64_t *)arrays[2];
  const double *limits = arrays[4], *lengths = arrays[5];
  Mesh mesh = {extend(arena, tables, count * sizeof(Vertex)), arrays[1], limits[0], limits[1]};
  for (int64_t v = 0; v < count; ++v)
    mesh.vertices[v] = (Vertex){points[v], .is_locked = ((int8_t *)arrays[3])[v]};
  for (int32_t t = 0; t < num_triangles; ++t)
    for (int c = 0; c < 3; ++c) {
      Vertex *v = mesh.vertices + mesh.triangles[t][c];
      if (v->count < VALENCE)
        v->triangles[v->count++] = t;
      else
        v->is_locked = 1;
    }
  for (int32_t number = 0; number < count; ++number) {
    Vertex *v = mesh.vertices + number;
    Vector sum = {0};
    Ring ring;
    ring.count = 0, add_ring(&mesh, number, &ring);
    for (int i = 0; i < ring.count; ++i)
      sum = along(sum, 1, area_to(&mesh, &ring, i, v->place));
    /* Where three labels meet, or two touch themselves, there is no single loop. */
    set_normal(v, unit(sum)), v->is_locked |= !ring.count || !is_loop(&ring);
  }
  for (int pass = 0; pass < limits[2]; ++pass)
    for (int32_t v = 0; v < count; ++v)
      if (!mesh.vertices[v].is_locked)
        try_edges(&mesh, v, pass + 1, pass ? lengths[pass - 1] : 0, lengths[pass]);
  for (int64_t v = 0; v < count; ++v)
    points[v] = mesh.vertices[v].place;
}
