/* Points in space, and a table that gives one number to those that only rounding tells apart. */

#define NONE (-1)

/* Unlike fmin and fmax, these need no call. */
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

typedef struct {
  double x, y, z;
} Vec;

static inline Vec plus(Vec a, Vec b) { return (Vec){a.x + b.x, a.y + b.y, a.z + b.z}; }
static inline Vec minus(Vec a, Vec b) { return (Vec){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline Vec times(double s, Vec a) { return (Vec){s * a.x, s * a.y, s * a.z}; }
static inline Vec along(Vec a, double s, Vec b) { return plus(a, times(s, b)); }
static inline Vec between(Vec a, Vec b, double t) { return along(a, t, minus(b, a)); }
static inline double dot(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double square(Vec a) { return dot(a, a); }
static inline double norm(Vec a) { return sqrt(dot(a, a)); }
static inline Vec unit(Vec a) { return times(1 / (norm(a) + DBL_MIN), a); }

static inline Vec cross(Vec a, Vec b) {
  return (Vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/* The normal of a triangle, as long as twice its area. */
static inline Vec normal_of(const Vec *x) { return cross(minus(x[1], x[0]), minus(x[2], x[0])); }

/* Six times the signed volume of a tetrahedron. */
static inline double determinant(const Vec *x) { return dot(normal_of(x), minus(x[3], x[0])); }

static inline Vec combination(int count, const double *weights, const Vec *x) {
  Vec sum = {0, 0, 0};
  for (int i = 0; i < count; ++i)
    sum = along(sum, weights[i], x[i]);
  return sum;
}

static inline Vec nearest_on_segment(Vec a, Vec b, Vec x) {
  const double t = dot(minus(x, a), minus(b, a)) / (square(minus(b, a)) + DBL_MIN);
  return between(a, b, t < 0 ? 0 : t > 1 ? 1 : t);
}

/* Add to barycentric coordinates in a triangle those of a step, projected into its plane. */
static inline void add_step(const Vec *corners, Vec step, double *weights) {
  const Vec normal = normal_of(corners), dual = times(1 / (square(normal) + DBL_MIN), normal);
  const double u = dot(cross(step, minus(corners[2], corners[0])), dual);
  const double v = dot(cross(minus(corners[1], corners[0]), step), dual);
  weights[0] -= u + v, weights[1] += u, weights[2] += v;
}

static Vec nearest_on_triangle(const Vec *corners, Vec x) {
  double weights[3] = {1, 0, 0};
  add_step(corners, minus(x, corners[0]), weights);
  const int is_above = weights[0] >= 0 && weights[1] >= 0 && weights[2] >= 0;
  /* The weights in a needle are mostly rounding, so there all edges count. */
  const double size = square(minus(corners[1], corners[0])) + square(minus(corners[2], corners[0]));
  const int is_needle = square(normal_of(corners)) < 1e-8 * size * size;
  Vec best = is_above ? combination(3, weights, corners) : corners[0];
  for (int i = 0; i < 3; ++i)
    if (is_needle || weights[i] < 0) {
      const Vec other = nearest_on_segment(corners[(i + 1) % 3], corners[(i + 2) % 3], x);
      best = square(minus(other, x)) < square(minus(best, x)) ? other : best;
    }
  return best;
}

static int *filled(Arena *arena, int count, int value) {
  int *numbers = NEW(arena, int, count);
  for (int i = 0; i < count; ++i)
    numbers[i] = value;
  return numbers;
}

/* Distinct points, hashed by the box of a fine grid that they lie in. */
typedef struct {
  double roundoff;
  int size, num_slots;
  int *slots, *next, *kinds;
  Vec *x;
} Welder;

static Welder new_welder(Arena *arena, int capacity, double roundoff) {
  int num_slots = 16;
  while (num_slots < capacity)
    num_slots *= 2;
  Welder welder = {roundoff, 0, num_slots, filled(arena, num_slots, NONE)};
  welder.next = NEW(arena, int, capacity), welder.kinds = NEW(arena, int, capacity);
  welder.x = NEW(arena, Vec, capacity);
  return welder;
}

static inline int *slot_at(const Welder *welder, int64_t i, int64_t j, int64_t k) {
  const uint64_t odd = 0x9E3779B97F4A7C15u, hash = ((i * odd + j) * odd + k) * odd;
  return welder->slots + (hash >> 32 & (welder->num_slots - 1));
}

/* The number of a point, which is new unless one of the same kind lies within the roundoff. */
static int weld(Welder *welder, Vec x, int kind) {
  const double reach = 1. / 512;
  const Vec at = along((Vec){0.37, 0.37, 0.37}, reach / welder->roundoff, x);
  for (int64_t i = floor(at.x - reach); i <= at.x + reach; ++i)
    for (int64_t j = floor(at.y - reach); j <= at.y + reach; ++j)
      for (int64_t k = floor(at.z - reach); k <= at.z + reach; ++k)
        for (int p = *slot_at(welder, i, j, k); p != NONE; p = welder->next[p])
          if (welder->kinds[p] == kind &&
              square(minus(welder->x[p], x)) <= welder->roundoff * welder->roundoff)
            return p;
  int *slot = slot_at(welder, floor(at.x), floor(at.y), floor(at.z));
  const int p = welder->size++;
  welder->x[p] = x, welder->kinds[p] = kind, welder->next[p] = *slot;
  return *slot = p;
}
