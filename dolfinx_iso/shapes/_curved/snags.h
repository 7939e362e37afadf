/* Splits edges just where other triangles reach in between them and their true curves.

   The chords of a bore cut off the corners of a pin that nearly fills it. Halving them helps only
   once their sag is below the clearance, and never where the two touch. But a bore that has a
   vertex opposite each of those corners clears the pin, however coarse both are. */

/* As shares of an edge's sag: how far a point may be beside its plane, or beyond its parabola. */
#define BESIDE 0.1
#define BEYOND 0.1
/* As a share of its length: an edge is not split closer to an end than this. */
#define SHORTEST 1e-5
/* Any flip is made that lowers the sag by more than rounding does. */
#define ANY_GAIN 0.999

typedef struct {
  Place vertex; /* on the true edge, opposite the point that reaches in furthest */
  int32_t edge, ends[2];
} Snag;

/* The area between a straight edge and the true one, taken to be flat. */
typedef struct {
  const Refiner *r;
  const Edge *edge;
  Place start, end, up, across;
  double sag, height; /* the second is that of the snag so far */
  Box box;
  Place vertex;
} Bow;

/* The point of the true edge that is nearest to x, with the gaps of `edge_shifts`. */
static Place opposite(const Bow *bow, Place x, double share) {
  const Tessellation *t = &bow->r->t;
  x = onto_edge(t, bow->edge, x, t->accuracy);
  x = along(x, 1 - share, minus(bow->start, onto_edge(t, bow->edge, bow->start, t->accuracy)));
  return along(x, share, minus(bow->end, onto_edge(t, bow->edge, bow->end, t->accuracy)));
}

/* Tries the point that is some way along another edge. */
static void try_point(Bow *bow, const Edge *other, double way) {
  const Tessellation *t = &bow->r->t;
  const Place from = t->vertices[other->ends[0]], chord = minus(bow->end, bow->start);
  const Place x = along(from, way, minus(t->vertices[other->ends[1]], from));
  const double share = dot(minus(x, bow->start).at, chord.at) / squared(chord);
  const double height = dot(minus(x, bow->start).at, bow->up.at);
  if (!(fmin(share, 1 - share) > SHORTEST && height > bow->height &&
        height < (1 + BEYOND) * 4 * share * (1 - share) * bow->sag))
    return;
  /* If the true point is beyond the true edge, it is the other edge that must give way. */
  Place shift;
  edge_shifts(t, other, 1, &way, t->accuracy, &shift);
  const Place true_x = along(x, 1, shift);
  const double hair = bow->r->least;
  if (dot(minus(opposite(bow, true_x, share), true_x).at, bow->up.at) < -hair)
    return;
  /* Faces that touch are left a hair apart, or the cut would join them. */
  const Place vertex = opposite(bow, x, share);
  bow->vertex = along(vertex, fmax(hair - dot(minus(vertex, x).at, bow->up.at), 0), bow->up);
  bow->height = height;
}

static void try_edge(Bow *bow, const Edge *other) {
  double offsets[2];
  int is_beside = 0;
  for (int i = 0; i < 2; ++i) {
    offsets[i] = dot(minus(bow->r->t.vertices[other->ends[i]], bow->start).at, bow->across.at);
    if (fabs(offsets[i]) <= BESIDE * bow->sag)
      is_beside = 1, try_point(bow, other, i);
  }
  if (!is_beside && offsets[0] * offsets[1] < 0)
    try_point(bow, other, offsets[0] / (offsets[0] - offsets[1]));
}

static void try_branch(Bow *bow, const Surface *s, Branch branch) {
  const Tessellation *t = &bow->r->t;
  Box box = s->boxes[branch.box];
  for (int a = 0; a < 3; ++a)
    box.low[a] -= 2 * bow->sag, box.high[a] += 2 * bow->sag;
  if (!overlap(&box, &bow->box) || !passes(&box, bow->start, bow->end))
    return;
  if (branch.end - branch.first > LEAF)
    for (int which = 0; which < 2; ++which)
      try_branch(bow, s, half(branch, which));
  else
    for (int64_t row = branch.first; row < branch.end; ++row)
      for (int i = 0; i < 3; ++i)
        try_edge(bow, t->edges + t->facets[s->faces[row]].edges[i]);
}

static int find_snag(const Refiner *r, const Surface *s, int e, Snag *snag) {
  const Edge *edge = r->t.edges + e;
  Bow bow = {r, edge, r->t.vertices[edge->ends[0]], r->t.vertices[edge->ends[1]]};
  Place shift;
  edge_shifts(&r->t, edge, 1, (double[]){0.5}, r->t.accuracy, &shift);
  const Place tangent = unit(minus(bow.end, bow.start));
  shift = along(shift, -dot(shift.at, tangent.at), tangent);
  if (!((bow.sag = sqrt(squared(shift))) > r->least))
    return 0;
  bow.up = unit(shift), bow.across = cross(tangent, bow.up), bow.box = empty_box();
  widen(&bow.box, bow.start.at), widen(&bow.box, bow.end.at);
  try_branch(&bow, s, trunk(s));
  *snag = (Snag){bow.vertex, e, {edge->ends[0], edge->ends[1]}};
  return bow.height > 0;
}

/* Splits those of some edges that have a snag, and are rims of faces or not. Returns how many. */
static int split_snagged(Refiner *r, const Surface *s, const int32_t *edges, int count, int is_rim) {
  Snag *snags = NEW(r->arena, Snag, count + 1);
  int found = 0;
  for (int i = 0; i < count; ++i)
    if ((r->t.edges[edges[i]].curve != NONE) == is_rim)
      found += find_snag(r, s, edges[i], snags + found);
  for (const Snag *snag = snags; snag < snags + found; ++snag)
    if (!memcmp(r->t.edges[snag->edge].ends, snag->ends, sizeof snag->ends)) /* not flipped */
      split_at(r, snag->edge, snag->vertex);
  return found;
}

/* Flips some edges, and all from `first_new` on, while that helps. Returns whether it did. */
static int flip_all_closer(Refiner *r, const int32_t *edges, int count, int first_new) {
  for (int pass = 0;; ++pass) {
    int found = 0;
    for (int i = 0; i < count; ++i)
      found |= flip_closer(r, edges[i], ANY_GAIN);
    for (int e = first_new; e < COUNT(r->tables + EDGES, Edge); ++e)
      found |= flip_closer(r, e, ANY_GAIN);
    if (!found || pass == PASSES)
      return pass > 0;
  }
}

/* Arrays: those of `refine_edges` up to the least sag; the tessellation as a Surface, whose faces
   are the facets' rows; and `count` edges to look at. Tables: as for `refine_edges`. */
ROUTINE(clear_snags) {
  Refiner r = refiner_of(arena, arrays, tables);
  const int first_new = COUNT(tables + EDGES, Edge);
  /* A cylinder needs vertices only on its rims, between which flips make strips. */
  const int split_rims = split_snagged(&r, arrays[9], arrays[10], count, 1);
  if (!flip_all_closer(&r, arrays[10], count, first_new) && !split_rims) {
    split_snagged(&r, arrays[9], arrays[10], count, 0);
    flip_all_closer(&r, arrays[10], count, first_new);
  }
}
