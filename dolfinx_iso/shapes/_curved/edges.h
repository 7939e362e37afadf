/* Triangles with their edges, and where the edges truly run. tessellation.py has the same rows. */

/* Edge i is opposite vertex i. */
typedef struct {
  int32_t vertices[3], edges[3], carrier;
  double guess[2]; /* the carrier's parameters near its centre */
} Facet;

typedef struct {
  int32_t ends[2];
  int32_t curve;   /* the carrier that it lies on; NONE within a face, or if none is known */
  int32_t side;    /* the first side on it, as 3 × facet + i; `around` leads to the others */
  double guess[2]; /* the curve's parameter near its middle, and a zero */
  double sag;      /* how far the true edge is from the straight one */
} Edge;

typedef struct {
  Carriers carriers;
  double accuracy;
  Place *vertices;
  Facet *facets;
  Edge *edges;
  int32_t *around; /* for each side, the next one on its edge, or NONE */
} Tessellation;

static void attach(Tessellation *t, int side) {
  Edge *edge = t->edges + t->facets[side / 3].edges[side % 3];
  t->around[side] = edge->side, edge->side = side;
}

static void detach(Tessellation *t, int side) {
  int32_t *link = &t->edges[t->facets[side / 3].edges[side % 3]].side;
  while (*link != side)
    link = t->around + *link;
  *link = t->around[side];
}

/* The first five arrays of a routine are the carriers' rows and numbers, the accuracy, the
   vertices, and the numbers of vertices, facets and edges. The facets and the edges follow. */
static Tessellation tessellation_of(void **arrays) {
  return (Tessellation){
      {arrays[0], arrays[1]}, *(double *)arrays[2], arrays[3], arrays[5], arrays[6]};
}

static void link_sides(Tessellation *t, int64_t num_facets, int64_t num_edges) {
  for (int64_t e = 0; e < num_edges; ++e)
    t->edges[e].side = NONE;
  for (int side = 0; side < 3 * num_facets; ++side)
    attach(t, side);
}

/* Moves a point onto an edge's curve, or else onto the faces beside the edge, one after another. */
static Place onto_edge(const Tessellation *t, const Edge *edge, Place x, double accuracy) {
  if (edge->curve != NONE)
    return foot_on(&t->carriers, edge->curve, x, edge->guess, accuracy).x;
  for (int side = edge->side, done = NONE; side != NONE; side = t->around[side]) {
    const Facet *facet = t->facets + side / 3;
    if (facet->carrier != done)
      x = foot_on(&t->carriers, done = facet->carrier, x, facet->guess, accuracy).x;
  }
  return x;
}

/* The ways from some points of a straight edge to the true one. A file's vertices may miss the
   carriers by its tolerance, so those gaps are blended in, and the ends stay where they are. */
static void edge_shifts(const Tessellation *t, const Edge *edge, int count, const double *shares,
                        double accuracy, Place *shifts) {
  const Place start = t->vertices[edge->ends[0]], end = t->vertices[edge->ends[1]];
  const Place gaps[2] = {minus(start, onto_edge(t, edge, start, accuracy)),
                         minus(end, onto_edge(t, edge, end, accuracy))};
  for (int i = 0; i < count; ++i) {
    const Place x = along(start, shares[i], minus(end, start));
    shifts[i] = minus(onto_edge(t, edge, x, accuracy), x);
    shifts[i] = along(along(shifts[i], 1 - shares[i], gaps[0]), shares[i], gaps[1]);
  }
}

/* Two points show an edge that is bent like an S too. On an arc they have 0.84 of the sag. */
static void measure_sag(const Tessellation *t, Edge *edge) {
  Place shifts[2];
  edge_shifts(t, edge, 2, (double[]){0.3, 0.7}, t->accuracy, shifts);
  edge->sag = sqrt(fmax(squared(shifts[0]), squared(shifts[1]))) / 0.84;
  edge->sag *= edge->sag > 8 * t->accuracy;
}

/* Arrays: those of a tessellation, and `count` shares of the way along an edge. Table: for each
   edge, the ways from those points to the true edge. */
ROUTINE(shift_edges) {
  Tessellation t = tessellation_of(arrays);
  const int64_t *sizes = arrays[4];
  t.edges = memcpy(NEW(arena, Edge, sizes[2]), t.edges, sizes[2] * sizeof(Edge));
  t.around = NEW(arena, int32_t, 3 * sizes[1]);
  link_sides(&t, sizes[1], sizes[2]);
  for (const Edge *edge = t.edges; edge < t.edges + sizes[2]; ++edge) {
    Place *shifts = memset(extend(arena, tables, count * sizeof(Place)), 0, count * sizeof(Place));
    if (edge->sag > 0)
      edge_shifts(&t, edge, count, arrays[7], t.accuracy, shifts);
  }
}
