/* The loose triangles around a volume, or of a surface, within one cell.

   Caps close a volume where the cell's facets or a splitting plane cut it off. Only their outline
   counts, so their triangles may overlap, and cancel by their orientations. */

typedef struct {
  Vec x[3];   /* anticlockwise around the normal */
  Vec normal; /* outward, of length one */
  int label;  /* triangles with different labels are never merged; negative in a cap */
  int source; /* the given triangle that it is a part of; NONE in a cap */
  Vec centre;
  double radius; /* of a ball around it */
  int is_needle; /* so thin that rounding hides where on it a point is */
} Triangle;

typedef struct {
  int size;
  Triangle *triangles;
} Soup;

typedef struct {
  Vec normal;
  double offset;
} Plane;

static inline double height(Plane plane, Vec x) { return dot(plane.normal, x) - plane.offset; }

static Plane plane_through(Vec x, Vec normal) { return (Plane){normal, dot(normal, x)}; }

static Soup new_soup(Arena *arena, int capacity) {
  return (Soup){0, NEW(arena, Triangle, capacity)};
}

static void add_triangle(Soup *soup, Vec a, Vec b, Vec c, Vec normal, int label, int source) {
  const Vec centre = times(1. / 3, plus(a, plus(b, c)));
  double reach = greater(square(minus(a, centre)), square(minus(b, centre)));
  reach = greater(reach, square(minus(c, centre)));
  Triangle *t = soup->triangles + soup->size++;
  *t = (Triangle){{a, b, c}, normal, label, source, centre, sqrt(reach)};
  t->is_needle = square(normal_of(t->x)) < 1e-20 * reach * reach;
}

/* The area without the caps. */
static double area_of(Soup soup) {
  double sum = 0;
  for (const Triangle *t = soup.triangles; t < soup.triangles + soup.size; ++t)
    sum += t->source == NONE ? 0 : norm(normal_of(t->x)) / 2;
  return sum;
}

static double volume_of(Soup soup) {
  double sum = 0;
  for (const Triangle *t = soup.triangles; t < soup.triangles + soup.size; ++t)
    sum += dot(normal_of(t->x), minus(t->x[0], soup.triangles->x[0])) / 6;
  return sum;
}

/* Move a point to the nearest one of a soup that is not empty, and return the triangle there. */
static const Triangle *project(Soup soup, Vec *x) {
  const Triangle *best = soup.triangles, *end = soup.triangles + soup.size;
  double least = INFINITY;
  for (const Triangle *t = soup.triangles; t < end; ++t)
    if (square(minus(t->centre, *x)) < least && !t->is_needle)
      least = square(minus(t->centre, *x)), best = t;
  const Triangle *first = best;
  Vec foot = nearest_on_triangle(best->x, *x);
  least = norm(minus(foot, *x));
  for (const Triangle *t = soup.triangles; t < end && least > 0; ++t) {
    const Vec way = minus(t->centre, *x);
    if (square(way) >= (least + t->radius) * (least + t->radius) ||
        fabs(dot(way, t->normal)) >= least || t == first || t->is_needle)
      continue;
    const Vec other = nearest_on_triangle(t->x, *x);
    if (norm(minus(other, *x)) < least)
      least = norm(minus(other, *x)), foot = other, best = t;
  }
  *x = foot;
  return best;
}

/* The part of a soup behind a plane. It gets a cap with the label `cap`, if that is negative. */
static Soup clip(Arena *arena, Soup soup, Plane plane, int cap, double roundoff) {
  Soup part = new_soup(arena, 4 * soup.size);
  Vec hub;
  int has_hub = 0;
  for (const Triangle *t = soup.triangles; t < soup.triangles + soup.size; ++t) {
    double h[3];
    for (int i = 0; i < 3; ++i)
      h[i] = fabs(height(plane, t->x[i])) > roundoff ? height(plane, t->x[i]) : 0;
    const int lies_on = h[0] == 0 && h[1] == 0 && h[2] == 0;
    if (lies_on ? dot(t->normal, plane.normal) <= 0 : h[0] >= 0 && h[1] >= 0 && h[2] >= 0)
      continue;
    Vec x[4];
    int size = 0, is_on[4];
    for (int i = 0, j = 1; i < 3; j = (++i + 1) % 3) {
      if (h[i] <= 0)
        x[size] = t->x[i], is_on[size++] = h[i] == 0;
      if (h[i] * h[j] < 0)
        x[size] = between(t->x[i], t->x[j], h[i] / (h[i] - h[j])), is_on[size++] = 1;
    }
    for (int i = 2; i < size; ++i)
      add_triangle(&part, x[0], x[i - 1], x[i], t->normal, t->label, t->source);
    for (int i = 0, j = 1; i < size && cap < 0; j = (++i + 1) % size)
      if (is_on[i] && is_on[j]) {
        hub = has_hub++ ? hub : x[i];
        add_triangle(&part, hub, x[j], x[i], plane.normal, cap, NONE);
      }
  }
  /* The part was the last thing taken, so the room that it has not used can be given back. */
  arena->block->used -= (4 * soup.size - part.size) * sizeof(Triangle);
  return part;
}

/* Sort a soup into `count` soups, by a number for each triangle. Those with NONE are left out. */
static Soup *sort_soup(Arena *arena, Soup soup, const int *numbers, int count) {
  Soup *sorted = NEW(arena, Soup, count);
  int *sizes = filled(arena, count, 0);
  for (int t = 0; t < soup.size; ++t)
    if (numbers[t] != NONE)
      ++sizes[numbers[t]];
  for (int s = 0; s < count; ++s)
    sorted[s] = new_soup(arena, sizes[s]);
  for (int t = 0; t < soup.size; ++t)
    if (numbers[t] != NONE)
      sorted[numbers[t]].triangles[sorted[numbers[t]].size++] = soup.triangles[t];
  return sorted;
}
