/* Divides polygons in space into triangles, by clipping ears in the plane that suits each best. */

typedef struct Corner {
  double x, y;
  int64_t vertex;
  struct Corner *before, *after;
} Corner;

static inline double turn(const Corner *a, const Corner *b, const Corner *c) {
  return (b->x - a->x) * (c->y - a->y) - (b->y - a->y) * (c->x - a->x);
}

static inline int coincide(const Corner *a, const Corner *b) {
  return a->x == b->x && a->y == b->y;
}

/* Projects a polygon to a ring of corners that runs anticlockwise, with coordinates up to one. */
static void project(const double *vertices, const int64_t *indices, int64_t size, Corner *ring) {
  const double *origin = vertices + 3 * indices[0];
  double normal[3] = {0}, extent = DBL_MIN;
  for (int64_t i = 0; i < size; ++i) {
    const double *p = vertices + 3 * indices[i], *q = vertices + 3 * indices[(i + 1) % size];
    for (int a = 0; a < 3; ++a) {
      const int b = (a + 1) % 3, c = (a + 2) % 3;
      normal[a] +=
          (p[b] - origin[b]) * (q[c] - origin[c]) - (p[c] - origin[c]) * (q[b] - origin[b]);
      extent = fmax(extent, fabs(p[a] - origin[a]));
    }
  }
  int axis = 0;
  for (int a = 1; a < 3; ++a)
    axis = fabs(normal[a]) > fabs(normal[axis]) ? a : axis;
  const int x = (axis + (normal[axis] < 0 ? 2 : 1)) % 3, y = 3 - axis - x;
  for (int64_t i = 0; i < size; ++i) {
    const double *p = vertices + 3 * indices[i];
    ring[i] = (Corner){(p[x] - origin[x]) / extent, (p[y] - origin[y]) / extent, indices[i],
                       ring + (i + size - 1) % size, ring + (i + 1) % size};
  }
}

/* Turns below this are rounding. */
#define STRAIGHT 1e-13

/* Whether the triangle at b can be clipped. Only `dents`, the corners that are not convex, can be
   in the way. The bridge to a hole has its ends twice. */
static int is_ear(const Corner *b, Corner *const *dents, int64_t num_dents) {
  const Corner *a = b->before, *c = b->after;
  if (coincide(a, b) || coincide(b, c) || coincide(a, c))
    return 1;
  if (turn(a, b, c) <= STRAIGHT)
    return 0;
  for (int64_t i = 0; i < num_dents; ++i) {
    const Corner *p = dents[i];
    if (p->after && turn(c, a, p) >= -STRAIGHT && turn(a, b, p) >= -STRAIGHT &&
        turn(b, c, p) >= -STRAIGHT && !coincide(p, a) && !coincide(p, b) && !coincide(p, c))
      return 0;
  }
  return 1;
}

/* Arrays: vertices, all polygons' corners, and their sizes. Table: size - 2 triangles each. */
ROUTINE(clip_ears) {
  const int64_t *indices = arrays[1], *sizes = arrays[2];
  for (int64_t polygon = 0; polygon < count; indices += sizes[polygon++]) {
    const int64_t size = sizes[polygon];
    if (size < 3)
      continue;
    clear(arena);
    Corner *ring = NEW(arena, Corner, size), **dents = NEW(arena, Corner *, size), *tip = ring + 1;
    project(arrays[0], indices, size, ring);
    int64_t num_dents = 0, misses = 0;
    for (Corner *c = ring; c < ring + size; ++c)
      if (turn(c->before, c, c->after) <= STRAIGHT)
        dents[num_dents++] = c;
    for (int64_t left = size; left > 2;) {
      /* After a round without an ear, the rest has no area or crosses itself: any cut will do. */
      if (misses <= left && left > 3 && !is_ear(tip, dents, num_dents)) {
        tip = tip->after, ++misses;
        continue;
      }
      Corner *a = tip->before, *c = tip->after;
      int64_t *triangle = extend(arena, tables, 3 * sizeof(int64_t));
      triangle[0] = a->vertex, triangle[1] = tip->vertex, triangle[2] = c->vertex;
      a->after = c, c->before = a, tip->after = NULL;
      misses = misses > left ? misses : 0;
      tip = c->after, --left;
    }
  }
}
