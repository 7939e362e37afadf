/* Finds the triangles of different sheets that lie face to face. Needs triangles.h. */

/* Where two triangles cover each other. facing.py has the same row. */
typedef struct {
  int64_t triangles[2];
  double least, most; /* the gap between them, negative where their bodies overlap */
  double area;        /* in 2D, the length */
  Place normal;       /* of the first, with unit length; the second has the opposite one */
  Place point;        /* in the middle of the gap */
} Contact;

typedef struct {
  Arena *arena;
  const Surface *surface;
  const int64_t *sheets;
  int64_t *only; /* for each box, the sheet of all its triangles, or -1 if they have several */
  const double *slacks; /* for each triangle, how far it may be from where it was meant to be */
  double *widest;       /* for each box, the largest slack of its triangles */
  double sight;         /* 0 for walls that coincide; else how many slacks apart they may be */
  Table *contacts;
} Search;

/* A triangle's unit normal, its area, and the least of its heights. In 2D both are its length. */
typedef struct {
  Place normal;
  double area, height;
} Extent;

static inline double norm(Place v) { return sqrt(dot(v.at, v.at)); }

static inline Place shifted(Place x, double length, Place direction) {
  for (int a = 0; a < DIM; ++a)
    x.at[a] += length * direction.at[a];
  return x;
}

static Extent extent_of(const Triangle *t, Place normal) {
  double longest = DIM == 2;
  for (int e = 0; e < 3 * (DIM - 2); ++e)
    longest = fmax(longest, norm(minus(t->corners[(e + 1) % DIM], t->corners[e])));
  const double size = norm(normal);
  return (Extent){shifted((Place){{0}}, 1 / size, normal), size / (DIM - 1), size / longest};
}

/* Clip a polygon, in 2D a segment, to the prism over a triangle. Returns its number of points. */
static int clip_to_prism(Place *points, const Triangle *t, Place normal) {
  int size = DIM;
  for (int e = 0; e < DIM && size >= DIM; ++e) {
    Place inward = minus(t->corners[(e + 1) % DIM], t->corners[e]), kept[24];
#if DIM == 3
    inward = normal_of(&(Triangle){{{{0}}, normal, inward}});
#endif
    int count = 0;
    for (int p = 0; p < size; ++p) {
      const Place x = points[p], y = points[(p + 1) % size];
      const double a = dot(minus(x, t->corners[e]).at, inward.at);
      const double b = dot(minus(y, t->corners[e]).at, inward.at);
      if (a >= 0)
        kept[count++] = x;
      if (((a < 0 && b > 0) || (a > 0 && b < 0)) && (DIM == 3 || !p))
        kept[count++] = shifted(x, a / (a - b), minus(y, x));
    }
    memcpy(points, kept, (size = count) * sizeof(Place));
  }
  return size;
}

static void compare(Search *search, int64_t i, int64_t j) {
  const Triangle *triangles = search->surface->triangles;
  const Place u = normal_of(triangles + i), v = normal_of(triangles + j);
  const double product = dot(u.at, v.at), width = search->slacks[i] + search->slacks[j];
  if (product >= 0 || product * product <= 0.8 * dot(u.at, u.at) * dot(v.at, v.at))
    return;
  /* The gap is measured from the stouter triangle, whose plane rounding has tilted less. */
  const Extent both[2] = {extent_of(triangles + i, u), extent_of(triangles + j, v)};
  const int swap = both[1].height > both[0].height;
  const Extent stout = both[swap], thin = both[!swap];
  const double tilt = norm(shifted(stout.normal, 1, thin.normal));
  if (!search->sight && tilt > width * (2 / stout.height + 2 / thin.height))
    return;
  Contact contact = {{swap ? j : i, swap ? i : j}, INFINITY, -INFINITY, 0, stout.normal};
  const Triangle *base = triangles + contact.triangles[0];
  Place points[24];
  memcpy(points, triangles + contact.triangles[1], sizeof(Triangle));
  const int size = clip_to_prism(points, base, stout.normal);
  if (size < DIM)
    return;

  double area = 0, length = DIM == 2;
  for (int p = 0; p < size; ++p) {
    const double gap = dot(minus(points[p], base->corners[0]).at, stout.normal.at);
    contact.least = fmin(contact.least, gap), contact.most = fmax(contact.most, gap);
    contact.point = shifted(contact.point, 1. / size, shifted(points[p], -gap / 2, stout.normal));
    length = DIM == 2 ? length : fmax(length, norm(minus(points[p], points[0])));
    if (p + DIM <= size) {
      Triangle piece = {{points[0]}};
      memcpy(piece.corners + 1, points + p + 1, (DIM - 1) * sizeof(Place));
      area += norm(normal_of(&piece)) / (DIM - 1);
    }
  }
  /* Bodies that just share an edge cover each other in a strip as wide as the rounding. */
  const int has_area = area > width * length || area > 0.1 * fmin(stout.area, thin.area);
  contact.area = area;
  if (has_area && fabs(contact.most) <= fmax(search->sight, 1) * width)
    *APPEND(search->arena, search->contacts, Contact) = contact;
}

/* Fill in `only` and `widest` for the boxes of a branch. */
static void survey(Search *search, Branch branch) {
  int64_t only = search->sheets[branch.first];
  double widest = 0;
  if (branch.end - branch.first > LEAF) {
    for (int which = 0; which < 2; ++which) {
      const Branch part = half(branch, which);
      survey(search, part);
      only = search->only[part.box] == only ? only : -1;
      widest = fmax(widest, search->widest[part.box]);
    }
  } else {
    for (int64_t t = branch.first; t < branch.end; ++t)
      only = search->sheets[t] == only ? only : -1, widest = fmax(widest, search->slacks[t]);
  }
  search->only[branch.box] = only, search->widest[branch.box] = widest;
}

/* Compare the triangles of two branches, which are the same or have no triangle in common. */
static void meet(Search *search, Branch a, Branch b) {
  if (search->only[a.box] >= 0 && search->only[a.box] == search->only[b.box])
    return;
  const Box *one = search->surface->boxes + a.box, *other = search->surface->boxes + b.box;
  const double reach = fmax(search->sight, 1) * (search->widest[a.box] + search->widest[b.box]);
  if (reach == 0)
    return;
  for (int i = 0; i < DIM; ++i)
    if (one->low[i] > other->high[i] + reach || other->low[i] > one->high[i] + reach)
      return;
  if (a.end - a.first < b.end - b.first) {
    meet(search, b, a);
  } else if (a.end - a.first <= LEAF) {
    for (int64_t i = a.first; i < a.end; ++i)
      for (int64_t j = a.box == b.box ? i + 1 : b.first; j < b.end; ++j)
        if (search->sheets[i] != search->sheets[j])
          compare(search, i, j);
  } else if (a.box == b.box) {
    for (int pair = 0; pair < 3; ++pair)
      meet(search, half(a, pair > 1), half(a, pair > 0));
  } else {
    meet(search, half(a, 0), b), meet(search, half(a, 1), b);
  }
}

/* Arrays: a Surface, the sheet and the slack of each triangle, and the sight. Table: the contacts. */
ROUTINE(find_contacts) {
  const Surface *s = arrays[0];
  Search search = {arena, s, arrays[1], NEW(arena, int64_t, count + 1), arrays[2],
                   NEW(arena, double, count + 1), *(double *)arrays[3], tables};
  survey(&search, trunk(s));
  meet(&search, trunk(s), trunk(s));
}
