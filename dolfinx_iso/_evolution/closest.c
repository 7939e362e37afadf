/* Closest points on triangles. Follows triangles.h and lanes.h.

   The search takes LANE_BITS levels of a Surface's hierarchy at once, and ends at leaves with up to
   LANES triangles. So each of its steps is one piece of vector arithmetic. */

/* Flat cylinders, each around the triangles of one branch. On a smooth surface they are far tighter
   than boxes, so that a search from a distance visits few of them. */
typedef struct {
  vec centre[DIM], axis[DIM];
  vec height, radius; /* the height is measured from the centre */
  vec sample[DIM];    /* a point on the triangles, near the centre */
} Drums;

/* Triangles, each with orthonormal axes of its own. The first axis runs from the origin along the
   longest edge, and the last is the normal. */
typedef struct {
  vec origin[DIM], axes[DIM][DIM], length;
#if DIM == 3
  vec apex[2], over_squares[2]; /* the third corner, and one over the squares of its edges */
#endif
  int32_t numbers[2 * LANES]; /* in the Surface; half of them are padding */
} Leaf;

/* A complete tree. The root may have fewer than LANES branches, and all other forks have LANES. */
typedef struct {
  int depth, root_bits; /* the levels of forks, and the halvings that the root makes */
  Drums *forks[24];     /* by level */
  Leaf *leaves;
} Tree;

/* Lays out the tree for `count` triangles in `memory`. Returns the bytes that it needs. */
static int64_t lay_out(Tree *tree, int64_t count, void *memory) {
  int bits = 1;
  while ((int64_t)LANES << bits < count)
    ++bits;
  tree->depth = (bits + LANE_BITS - 1) / LANE_BITS;
  tree->root_bits = bits - (tree->depth - 1) * LANE_BITS;
  const uintptr_t start = (uintptr_t)on_boundary(memory);
  int64_t bytes = 0;
  for (int level = 0; level < tree->depth; ++level) {
    tree->forks[level] = (Drums *)(start + bytes);
    bytes += sizeof(Drums) << (level ? tree->root_bits + (level - 1) * LANE_BITS : 0);
  }
  tree->leaves = (Leaf *)(start + bytes);
  return bytes + (sizeof(Leaf) << bits) + sizeof(vec);
}

/* Scales v to unit length, or else makes it `fallback`. Returns its former length. */
INLINE vec normalise(vec *v, const vec *fallback) {
  const vec length = root(inner(v, v)), scale = 1 / length;
  EACH(a, DIM) v[a] = where((mask)(length > 1e-150), v[a] * scale, fallback[a]);
  return length;
}

/* Sets a leaf's axes. Those of a triangle without area are any that fit it. */
static void fit_leaf(Leaf *leaf, vec corners[DIM][DIM]) {
  const vec unit[DIM] = {all(1)};
  vec *u = leaf->axes[0], *v = leaf->axes[1];
  EACH(a, DIM) leaf->origin[a] = corners[0][a], u[a] = corners[1][a] - corners[0][a];
  leaf->length = normalise(u, unit);
#if DIM == 2
  v[0] = -u[1], v[1] = u[0];
#else
  const mask is_upright = (mask)(magnitude(u[2]) > 0.7);
  vec apex[3], across[3] = {where(is_upright, u[2], u[1]), where(is_upright, all(0), -u[0]),
                            where(is_upright, -u[0], all(0))};
  normalise(across, unit);
  EACH(a, 3) v[a] = apex[a] = corners[2][a] - corners[0][a];
  for (int pass = 0; pass < 2; ++pass) { /* of a sliver, the first may leave only rounding errors */
    const vec along = inner(u, v);
    EACH(a, 3) v[a] -= along * u[a];
    const mask is_lost = (mask)(inner(v, v) <= 1e-6 * pass);
    EACH(a, 3) v[a] = where(is_lost, across[a], v[a]);
    normalise(v, across);
  }
  EACH(a, 3) leaf->axes[2][a] = u[(a + 1) % 3] * v[(a + 2) % 3] - u[(a + 2) % 3] * v[(a + 1) % 3];
  const vec p = leaf->apex[0] = inner(apex, u), q = leaf->apex[1] = inner(apex, v);
  leaf->over_squares[0] = 1 / (p * p + q * q + 1e-300);
  leaf->over_squares[1] = 1 / ((p - leaf->length) * (p - leaf->length) + q * q + 1e-300);
#endif
}

INLINE vec squared_distances(const Leaf *leaf, const Place *x) {
  vec offset[DIM], y[DIM];
  EACH(a, DIM) offset[a] = x->at[a] - leaf->origin[a];
  EACH(a, DIM) y[a] = inner(leaf->axes[a], offset);
  const vec beyond = y[0] - clamped(y[0], all(0), leaf->length);
  vec least = beyond * beyond + y[1] * y[1];
#if DIM == 3
  mask is_inside = (mask)(y[1] > 0);
  EACH(side, 2) {
    const vec start = side ? leaf->length : all(0);
    const vec p = leaf->apex[0] - start, q = leaf->apex[1], s = y[0] - start, t = y[1];
    const vec share = clamped((s * p + t * q) * leaf->over_squares[side], all(0), all(1));
    least = lesser(least, (s - share * p) * (s - share * p) + (t - share * q) * (t - share * q));
    is_inside &= side ? (mask)(s * q < t * p) : (mask)(s * q > t * p);
  }
  /* Rounding must not let a triangle without area reach along its line. */
  is_inside &= (mask)(beyond == 0) & (mask)(y[1] < leaf->apex[1]);
  least = where(is_inside, all(0), least) + y[2] * y[2];
#endif
  return least;
}

INLINE vec squared_gaps(const Drums *drums, const Place *x) {
  vec offset[DIM];
  EACH(a, DIM) offset[a] = x->at[a] - drums->centre[a];
  const vec along = inner(offset, drums->axis);
  EACH(a, DIM) offset[a] -= along * drums->axis[a];
  const vec above = magnitude(along) - drums->height;
  const vec beside = root(inner(offset, offset)) - drums->radius;
  const vec up = above + magnitude(above), out = beside + magnitude(beside);
  return (up * up + out * out) / 4;
}

/* Fits one drum around `count` leaves, whose triangles have these corners. */
static void fit_drum(Drums *drums, int lane, const Leaf *leaves, vec (*corners)[DIM][DIM],
                     int64_t count) {
  vec sums[DIM] = {{0}}, normals[DIM] = {{0}};
  for (int64_t i = 0; i < count; ++i) {
    const vec *n = leaves[i].axes[DIM - 1]; /* of either sign */
#if DIM == 2
    const vec area = leaves[i].length;
#else
    const vec area = leaves[i].length * leaves[i].apex[1];
#endif
    const vec weight = where((mask)(inner(n, normals) < 0), -area, area);
    EACH(a, DIM) {
      normals[a] += weight * n[a];
      EACH(c, DIM) sums[a] += corners[i][c][a];
    }
  }
  Place centre = {{0}}, axis = {{0}};
  for (int l = 0; l < LANES; ++l) {
    double along = 0;
    EACH(a, DIM) along += normals[a][l] * axis.at[a], centre.at[a] += sums[a][l];
    EACH(a, DIM) axis.at[a] += copysign(1, along) * normals[a][l];
  }
  const double length = sqrt(dot(axis.at, axis.at));
  EACH(a, DIM) {
    centre.at[a] /= count * LANES * DIM;
    axis.at[a] = length > 1e-150 ? axis.at[a] / length : 0; /* with no axis, a ball */
  }
  vec lows = all(INFINITY), highs = -lows, squares = {0}, least = lows, samples[DIM] = {{0}};
  for (int64_t i = 0; i < count; ++i)
    EACH(c, DIM) {
      vec offset[DIM], along = {0};
      EACH(a, DIM) offset[a] = corners[i][c][a] - centre.at[a], along += offset[a] * axis.at[a];
      EACH(a, DIM) offset[a] -= along * axis.at[a];
      lows = lesser(lows, along), highs = greater(highs, along);
      const vec square = inner(offset, offset);
      EACH(a, DIM) samples[a] = where((mask)(square < least), corners[i][c][a], samples[a]);
      squares = greater(squares, square), least = lesser(least, square);
    }
  double low = INFINITY, high = -INFINITY, square = 0;
  int middle = 0;
  EACH(l, LANES) {
    middle = least[l] < least[middle] ? l : middle;
    low = lows[l] < low ? lows[l] : low, high = highs[l] > high ? highs[l] : high;
    square = squares[l] > square ? squares[l] : square;
  }
  EACH(a, DIM) {
    drums->centre[a][lane] = centre.at[a] + (low + high) / 2 * axis.at[a];
    drums->axis[a][lane] = axis.at[a], drums->sample[a][lane] = samples[a][middle];
  }
  const double roundoff = 1e-14 * (sqrt(dot(centre.at, centre.at)) + sqrt(square) + high - low);
  drums->height[lane] = (high - low) / 2 + roundoff, drums->radius[lane] = sqrt(square) + roundoff;
}

/* Array: a Surface with `count` triangles. Table: its Tree. */
ROUTINE(build_search) {
  const Surface *s = arrays[0];
  if (!count)
    return;
  Tree tree;
  lay_out(&tree, count, sized(arena, tables, lay_out(&tree, count, NULL)));
  const int bits = tree.root_bits + (tree.depth - 1) * LANE_BITS;
  vec(*corners)[DIM][DIM] = (void *)NEW_ALIGNED(arena, vec, (int64_t)DIM * DIM << bits);
  for (int64_t i = 0; i < (int64_t)1 << bits; ++i) {
    Branch branch = trunk(s);
    for (int bit = bits - 1; bit >= 0; --bit)
      branch = half(branch, i >> bit & 1);
    for (int lane = 0; lane < LANES; ++lane) {
      const int64_t own = branch.end > branch.first ? lane % (branch.end - branch.first) : 0;
      const Place *c = s->triangles[tree.leaves[i].numbers[lane] = branch.first + own].corners;
      int start = 0;
      double longest = 0;
      EACH(j, DIM == 3 ? 3 : 0) {
        const Place edge = minus(c[(j + 1) % DIM], c[j]);
        const double square = dot(edge.at, edge.at);
        start = square > longest ? j : start, longest = square > longest ? square : longest;
      }
      EACH(j, DIM) set_lane(corners[i][j], lane, c[(start + j) % DIM].at, DIM);
    }
    fit_leaf(tree.leaves + i, corners[i]);
  }
  /* The spare lanes of the root are out of reach. */
  *tree.forks[0] = (Drums){.height = all(-INFINITY), .sample = {all(INFINITY)}};
  for (int level = 0; level < tree.depth; ++level) {
    const int below = (tree.depth - 1 - level) * LANE_BITS;
    for (int64_t i = 0; i < (int64_t)1 << (bits - below); ++i)
      fit_drum(tree.forks[level] + i / LANES, i % LANES, tree.leaves + (i << below),
               corners + (i << below), (int64_t)1 << below);
  }
}

/* The search goes down one level at a time, and for a group of points together. So its steps do
   not wait for each other, and the processor has few jumps to guess. */
#define GROUP 16

typedef struct {
  int32_t branch, point;
} Visit;

/* Replaces the `count` visits to forks by visits to those of their branches that may hold the
   closest point. Lowers `bounds`, which are above the squared distances. Returns their count. */
static int64_t descend(const Drums *forks, const Place *x, vec *restrict bounds, int64_t count,
                       const Visit *restrict visits, Visit *restrict next, vec *restrict gaps) {
  for (int64_t i = 0; i < count; ++i) {
    const Drums *drums = forks + visits[i].branch;
    const int point = visits[i].point;
    vec offset[DIM];
    EACH(a, DIM) offset[a] = x[point].at[a] - drums->sample[a];
    bounds[point] = lesser(bounds[point], inner(offset, offset));
    gaps[i] = squared_gaps(drums, x + point);
  }
  double limits[GROUP];
  for (int point = 0; point < GROUP; ++point) {
    double least = INFINITY;
    EACH(lane, LANES) least = least < bounds[point][lane] ? least : bounds[point][lane];
    limits[point] = least * (1 + 1e-13) + DBL_MIN;
  }
  int64_t kept = 0;
  for (int64_t i = 0; i < count; ++i) {
    Visit visit = {visits[i].branch * LANES, visits[i].point};
    const double limit = limits[visit.point], *gap = (const double *)(gaps + i);
    EACH(lane, LANES) next[kept] = visit, kept += limit > gap[lane], ++visit.branch;
  }
  return kept;
}

/* The weights of a triangle's corners in its point nearest to x. */
static Place foot_on(const Triangle *t, Place x) {
  Place best = {{1}};
  double least = INFINITY;
  for (int i = 0; i < (DIM == 2 ? 1 : 3); ++i) {
    const Place edge = minus(t->corners[(i + 1) % DIM], t->corners[i]);
    Place offset = minus(x, t->corners[i]);
    const double along = dot(offset.at, edge.at), length = dot(edge.at, edge.at);
    const double share = along <= 0 ? 0 : along >= length ? 1 : along / length;
    for (int a = 0; a < DIM; ++a)
      offset.at[a] -= share * edge.at[a];
    if (dot(offset.at, offset.at) < least) {
      least = dot(offset.at, offset.at), best = (Place){{0}};
      best.at[i] = 1 - share, best.at[(i + 1) % DIM] = share;
    }
  }
#if DIM == 3
  const Place n = normal_of(t);
  double areas[3], total = 0;
  for (int i = 0; i < 3; ++i) {
    const Triangle part = {{t->corners[(i + 1) % 3], t->corners[(i + 2) % 3], x}};
    if (!((areas[i] = dot(normal_of(&part).at, n.at)) > 0))
      return best;
    total += areas[i];
  }
  for (int i = 0; i < 3; ++i)
    best.at[i] = areas[i] / total;
#endif
  return best;
}

/* Arrays: a Surface, its Tree and points. Tables: the nearest triangles, their distances and
   `foot_on`. */
ROUTINE(nearest_triangles) {
  const Surface *s = arrays[0];
  const Place *x = arrays[2];
  int32_t *faces = sized(arena, tables, count * sizeof(int32_t));
  double *distances = sized(arena, tables + 1, count * sizeof(double));
  Place *feet = sized(arena, tables + 2, count * sizeof(Place));
  Tree tree;
  lay_out(&tree, s->count, arrays[1]);
  const int64_t most = (int64_t)GROUP << (tree.root_bits + (tree.depth - 1) * LANE_BITS);
  Visit *lists[2] = {NEW(arena, Visit, most + 1), NEW(arena, Visit, most + 1)};
  vec *gaps = NEW_ALIGNED(arena, vec, most / LANES + GROUP);
  for (int64_t first = 0; first < count; first += GROUP) {
    const int points = count - first < GROUP ? count - first : GROUP;
    vec bounds[GROUP], least[GROUP];
    mask leaves[GROUP] = {{0}};
    for (int point = 0; point < GROUP; ++point)
      bounds[point] = least[point] = all(INFINITY), lists[0][point] = (Visit){0, point};
    int64_t visits = points;
    for (int level = 0; level < tree.depth; ++level)
      visits = descend(tree.forks[level], x + first, bounds, visits, lists[level % 2],
                       lists[1 - level % 2], gaps);
    for (const Visit *v = lists[tree.depth % 2], *end = v + visits; v < end; ++v) {
      const vec found = squared_distances(tree.leaves + v->branch, x + first + v->point);
      const mask is_nearer = (mask)(found < least[v->point]);
      least[v->point] = where(is_nearer, found, least[v->point]);
      leaves[v->point] = (is_nearer & v->branch) | (~is_nearer & leaves[v->point]);
    }
    for (int point = 0; point < points; ++point) {
      int best = 0;
      EACH(lane, LANES) best = least[point][lane] < least[point][best] ? lane : best;
      const int32_t which = tree.leaves[leaves[point][best]].numbers[best];
      faces[first + point] = s->faces[which], distances[first + point] = sqrt(least[point][best]);
      feet[first + point] = foot_on(s->triangles + which, x[first + point]);
    }
  }
}
