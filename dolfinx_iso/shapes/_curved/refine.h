/* Splits and flips edges until each is close enough to the true faces.

   The most sharply bent edges are split first, and the others are flipped if that helps. So a
   cylinder keeps its long strips, and their number only doubles with each halving. */

#define PASSES 40
#define FLIP_DEPTH 12
/* An arc that turns by more than 0.6 has more than this sag for its length. */
#define STEEP 0.075
/* The cosine of the largest angle between two triangles of a face that a flip may make. */
#define SMOOTH 0.85
/* By how much the sag beside the tip of a cone stays below its limit. */
#define TIP 16
/* A flip is made in place of a split if it leaves less than this share of the sag. */
#define WORTH_A_FLIP 0.7

enum { VERTICES, FACETS, EDGES, AROUND, LIMITS };

typedef struct {
  Tessellation t;
  double *limits; /* the largest sag of each facet */
  double least;   /* a sag below this is never refined */
  Arena *arena;
  Table *tables;
} Refiner;

static void find_tables(Refiner *r) {
  r->t.vertices = (Place *)r->tables[VERTICES].data, r->t.facets = (Facet *)r->tables[FACETS].data;
  r->t.edges = (Edge *)r->tables[EDGES].data, r->t.around = (int32_t *)r->tables[AROUND].data;
  r->limits = (double *)r->tables[LIMITS].data;
}

static int add_edge(Refiner *r, Edge edge) {
  edge.side = NONE;
  *APPEND(r->arena, r->tables + EDGES, Edge) = edge;
  find_tables(r);
  return COUNT(r->tables + EDGES, Edge) - 1;
}

static int copy_facet(Refiner *r, int f) {
  const Facet facet = r->t.facets[f];
  const double limit = r->limits[f];
  *APPEND(r->arena, r->tables + FACETS, Facet) = facet;
  *APPEND(r->arena, r->tables + LIMITS, double) = limit;
  extend(r->arena, r->tables + AROUND, 3 * sizeof(int32_t));
  find_tables(r);
  return COUNT(r->tables + FACETS, Facet) - 1;
}

static void detach_facet(Tessellation *t, int f) {
  for (int i = 0; i < 3; ++i)
    detach(t, 3 * f + i);
}

/* Gives a detached facet new vertices and edges. */
static void set_facet(Tessellation *t, int f, const int32_t *vertices, const int32_t *edges) {
  Facet *facet = t->facets + f;
  Place centre = {{0}};
  for (int i = 0; i < 3; ++i) {
    facet->vertices[i] = vertices[i], facet->edges[i] = edges[i], attach(t, 3 * f + i);
    centre = along(centre, 1.0 / 3, t->vertices[vertices[i]]);
  }
  const Foot foot = foot_on(&t->carriers, facet->carrier, centre, facet->guess, 1e6 * t->accuracy);
  memcpy(facet->guess, foot.parameters, sizeof facet->guess);
}

static double squared_length(const Tessellation *t, const Edge *edge) {
  return squared(minus(t->vertices[edge->ends[0]], t->vertices[edge->ends[1]]));
}

/* No polynomial maps a triangle onto the tip of a cone, so those that end there must be small. */
static int leads_to_tip(const Refiner *r, int side) {
  const Tessellation *t = &r->t;
  const Facet *facet = t->facets + side / 3;
  const CarrierRow *row = t->carriers.rows + facet->carrier;
  const Analytic *cone = (const Analytic *)(t->carriers.numbers + row->start);
  for (int end = 1; end < 3 && row->kind == CONE && cone->second != 0; ++end) {
    const double sag = t->edges[facet->edges[(side + end) % 3]].sag;
    const Place tip = along(cone->origin, -cone->radius / tan(cone->second), cone->axis);
    if (sag > fmax(r->limits[side / 3] / TIP, r->least) &&
        squared(minus(t->vertices[facet->vertices[(side + end) % 3]], tip)) < sag * sag)
      return 1;
  }
  return 0;
}

static int is_too_bent(const Refiner *r, const Edge *edge) {
  int found = edge->sag * edge->sag > STEEP * STEEP * squared_length(&r->t, edge);
  for (int side = edge->side; side != NONE; side = r->t.around[side]) {
    if (leads_to_tip(r, side))
      return 1;
    found |= edge->sag > r->limits[side / 3];
  }
  return found && edge->sag > r->least;
}

/* The two triangles at an edge, (c, a, b) and (d, b, a), and the two that a flip would make. */
typedef struct {
  int sides[2], a, b, c, d;
  double quality[2]; /* before and after: the lesser area over the squared sides; < 0 if folded */
  double cosine[2];  /* before and after, of the angle between the two */
} Quad;

static int find_quad(const Tessellation *t, const Edge *edge, Quad *q) {
  const int one = edge->side, other = t->around[one];
  if (edge->curve != NONE || other == NONE || t->around[other] != NONE)
    return 0;
  const Facet *f = t->facets + one / 3, *g = t->facets + other / 3;
  *q = (Quad){{one, other}, f->vertices[(one + 1) % 3], f->vertices[(one + 2) % 3],
              f->vertices[one % 3], g->vertices[other % 3]};
  if (f->carrier != g->carrier || g->vertices[(other + 1) % 3] != q->b || q->c == q->d)
    return 0;
  const Place a = t->vertices[q->a], b = t->vertices[q->b];
  const Place c = t->vertices[q->c], d = t->vertices[q->d];
  const Triangle pairs[2][2] = {{{{c, a, b}}, {{d, b, a}}}, {{{a, d, c}}, {{b, c, d}}}};
  const Place up = unit(cross(minus(b, a), minus(c, d)));
  for (int after = 0; after < 2; ++after) {
    Place normals[2];
    q->quality[after] = INFINITY;
    for (int i = 0; i < 2; ++i) {
      const Place *x = pairs[after][i].corners;
      const double size =
          squared(minus(x[0], x[1])) + squared(minus(x[1], x[2])) + squared(minus(x[2], x[0]));
      normals[i] = normal_of(&pairs[after][i]);
      q->quality[after] = fmin(q->quality[after], dot(normals[i].at, up.at) / size);
    }
    q->cosine[after] = dot(unit(normals[0]).at, unit(normals[1]).at);
  }
  return 1;
}

static void flip(Refiner *r, int e, const Quad *q) {
  Tessellation *t = &r->t;
  const int one = q->sides[0], other = q->sides[1], f = one / 3, g = other / 3;
  const int bc = t->facets[f].edges[(one + 1) % 3], ca = t->facets[f].edges[(one + 2) % 3];
  const int ad = t->facets[g].edges[(other + 1) % 3], db = t->facets[g].edges[(other + 2) % 3];
  detach_facet(t, f), detach_facet(t, g);
  t->edges[e].ends[0] = q->c, t->edges[e].ends[1] = q->d;
  set_facet(t, f, (int32_t[]){q->a, q->d, q->c}, (int32_t[]){e, ca, ad});
  set_facet(t, g, (int32_t[]){q->b, q->c, q->d}, (int32_t[]){e, db, bc});
  r->limits[f] = r->limits[g] = fmin(r->limits[f], r->limits[g]);
  measure_sag(t, t->edges + e);
}

/* Flips an edge if that leaves less than a share of its sag, and makes no kink. */
static int flip_closer(Refiner *r, int e, double share) {
  Quad q;
  if (!find_quad(&r->t, r->t.edges + e, &q) || !(q.quality[1] > 1e-6) || q.cosine[1] < SMOOTH)
    return 0;
  Edge flipped = r->t.edges[e];
  flipped.ends[0] = q.c, flipped.ends[1] = q.d;
  measure_sag(&r->t, &flipped);
  if (flipped.sag >= share * r->t.edges[e].sag)
    return 0;
  flip(r, e, &q);
  return 1;
}

/* Whether a flip turns the worse of two triangles more the way that their face points. */
static int faces_better(const Tessellation *t, const Quad *q) {
  const int corners[4][3] = {
      {q->c, q->a, q->b}, {q->d, q->b, q->a}, {q->a, q->d, q->c}, {q->b, q->c, q->d}};
  const Facet *facet = t->facets + q->sides[0] / 3;
  double cosines[4], outward = 0; /* the carrier may point either way */
  for (int i = 0; i < 4; ++i) {
    Triangle triangle;
    Place centre = {{0}};
    for (int c = 0; c < 3; ++c)
      centre = along(centre, 1.0 / 3, triangle.corners[c] = t->vertices[corners[i][c]]);
    const Foot foot = foot_on(&t->carriers, facet->carrier, centre, facet->guess, 1e6 * t->accuracy);
    const Place normal = normal_of(&triangle);
    outward += dot(normal.at, foot.direction.at), cosines[i] = dot(unit(normal).at, foot.direction.at);
  }
  const double s = outward < 0 ? -1 : 1;
  return fmin(s * cosines[2], s * cosines[3]) > fmin(s * cosines[0], s * cosines[1]);
}

/* A new vertex on a curved edge may fold a triangle over, or leave it without area. Flips mend
   that, and on a plane they also keep the triangles stout, so that later vertices fit in. */
static void unfold(Refiner *r, int e, int depth) {
  Tessellation *t = &r->t;
  Quad q;
  if (!depth || !find_quad(t, t->edges + e, &q) || !(q.quality[1] > q.quality[0] + 1e-9))
    return;
  const int is_plane = t->carriers.rows[t->facets[q.sides[0] / 3].carrier].kind == PLANE;
  const int is_kinked = q.cosine[0] < SMOOTH && q.cosine[1] > q.cosine[0];
  if (!is_plane && q.quality[0] > 1e-9 && !(is_kinked && faces_better(t, &q)))
    return;
  flip(r, e, &q);
  int32_t outer[4];
  for (int i = 0; i < 4; ++i)
    outer[i] = t->facets[q.sides[i / 2] / 3].edges[1 + i % 2];
  for (int i = 0; i < 4; ++i)
    unfold(r, outer[i], depth - 1);
}

static void aim_guess(const Tessellation *t, Edge *edge) {
  const Place start = t->vertices[edge->ends[0]];
  const Place middle = along(start, 0.5, minus(t->vertices[edge->ends[1]], start));
  if (edge->curve != NONE)
    edge->guess[0] =
        foot_on(&t->carriers, edge->curve, middle, edge->guess, 1e6 * t->accuracy).parameters[0];
}

static void split_at(Refiner *r, int e, Place x) {
  Tessellation *t = &r->t;
  const Edge whole = t->edges[e];
  const int middle = COUNT(r->tables + VERTICES, Place);
  *APPEND(r->arena, r->tables + VERTICES, Place) = x;
  const int second = add_edge(r, whole);
  t->edges[e].ends[1] = t->edges[second].ends[0] = middle;
  aim_guess(t, t->edges + e), aim_guess(t, t->edges + second);

  int count = 0;
  for (int side = whole.side; side != NONE; side = t->around[side])
    ++count;
  int sides[count], outer[2 * count];
  for (int i = 0, side = whole.side; i < count; side = t->around[side])
    sides[i++] = side;
  for (int i = 0; i < count; ++i) {
    const int f = sides[i] / 3, k = sides[i] % 3, g = copy_facet(r, f);
    const Facet old = t->facets[f];
    const int c = old.vertices[k], a = old.vertices[(k + 1) % 3], b = old.vertices[(k + 2) % 3];
    const int at_a = a == whole.ends[0] ? e : second, at_b = e + second - at_a;
    const int inner = add_edge(r, (Edge){{c, middle}, NONE});
    outer[2 * i] = old.edges[(k + 2) % 3], outer[2 * i + 1] = old.edges[(k + 1) % 3];
    detach_facet(t, f);
    set_facet(t, f, (int32_t[]){c, a, middle}, (int32_t[]){at_a, inner, outer[2 * i]});
    set_facet(t, g, (int32_t[]){c, middle, b}, (int32_t[]){at_b, outer[2 * i + 1], inner});
    measure_sag(t, t->edges + inner);
  }
  measure_sag(t, t->edges + e), measure_sag(t, t->edges + second);
  for (int i = 0; i < 2 * count; ++i)
    unfold(r, outer[i], FLIP_DEPTH);
}

static void split(Refiner *r, int e) {
  const Edge *edge = r->t.edges + e;
  const Place start = r->t.vertices[edge->ends[0]], end = r->t.vertices[edge->ends[1]];
  Place shift;
  edge_shifts(&r->t, edge, 1, (double[]){0.5}, r->t.accuracy, &shift);
  split_at(r, e, along(along(start, 0.5, minus(end, start)), 1, shift));
}

typedef struct {
  double curvature;
  int edge;
} Candidate;

static int by_curvature(const void *one, const void *other) {
  const Candidate *a = one, *b = other;
  return a->curvature > b->curvature ? -1 : a->curvature < b->curvature ? 1 : a->edge - b->edge;
}

/* Copies the tessellation into the tables, where it can grow. */
static Refiner refiner_of(Arena *arena, void **arrays, Table *tables) {
  const int64_t *sizes = arrays[4];
  const void *given[] = {arrays[3], arrays[5], arrays[6], NULL, arrays[7]};
  const int64_t bytes[] = {sizes[0] * sizeof(Place), sizes[1] * sizeof(Facet),
                           sizes[2] * sizeof(Edge), 3 * sizes[1] * sizeof(int32_t),
                           sizes[1] * sizeof(double)};
  for (int i = VERTICES; i <= LIMITS; ++i) {
    void *copy = extend(arena, tables + i, bytes[i]);
    if (given[i])
      memcpy(copy, given[i], bytes[i]);
  }
  Refiner r = {tessellation_of(arrays), NULL, *(double *)arrays[8], arena, tables};
  find_tables(&r);
  link_sides(&r.t, sizes[1], sizes[2]);
  return r;
}

/* Arrays: those of a tessellation; the limit of each facet's sag; the least sag that is refined;
   and whether the edges' sags are yet to be measured. Tables: see the enum at the top. The work
   stops once there are `count` facets. */
ROUTINE(refine_edges) {
  const int64_t *sizes = arrays[4];
  Refiner r = refiner_of(arena, arrays, tables);
  if (*(int8_t *)arrays[9]) {
    for (int e = 0; e < sizes[2]; ++e)
      measure_sag(&r.t, r.t.edges + e);
    for (int e = 0; e < sizes[2]; ++e)
      unfold(&r, e, FLIP_DEPTH);
  }
  for (int pass = 0, found = 1; pass < PASSES && found; ++pass, clear(arena)) {
    Candidate *candidates = NEW(arena, Candidate, COUNT(tables + EDGES, Edge));
    found = 0;
    for (int e = 0; e < COUNT(tables + EDGES, Edge); ++e)
      if (is_too_bent(&r, r.t.edges + e))
        candidates[found++] = (Candidate){r.t.edges[e].sag / squared_length(&r.t, r.t.edges + e), e};
    qsort(candidates, found, sizeof(Candidate), by_curvature);
    for (int i = 0; i < found && COUNT(tables + FACETS, Facet) < count; ++i)
      if (is_too_bent(&r, r.t.edges + candidates[i].edge) &&
          !flip_closer(&r, candidates[i].edge, WORTH_A_FLIP))
        split(&r, candidates[i].edge);
  }
}
