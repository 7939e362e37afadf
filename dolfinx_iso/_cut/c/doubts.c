/* Finds the simplices in which the planar cut may connect things otherwise than the true faces do.

   Move each face's function from its linear interpolant to its true values. Bodies can split, join,
   appear or vanish on the way only at a point where some faces meet with dependent gradients, and
   face each other. The background's walls count as faces too. Each function is taken to be
   quadratic here. Gram and Schmidt's method combines those of a set of faces into one, which
   vanishes at such a point along with its gradient. */

#define EDGES (N * DIM / 2)
#define SAFETY 1.5     /* a factor on the quadratic terms, for those of higher order */
#define MOST_PLANES 32 /* further triangles are only tried against one curved face at a time */
#define MOST_OPERANDS 8 /* with more faces and shells, each is taken to face both ways */

/* A function on the simplex: that of a face, or a combination of those of up to N faces. */
typedef struct {
  double values[N];
  double bulges[EDGES]; /* how far it is above its interpolant, in the middle of each edge */
  Place gradient;       /* of its interpolant */
  double weights[N];    /* of the faces in the combination */
  int operand;          /* of a face: its place in `Simplex.operands`; one more for a wall */
} Quadratic;

typedef struct {
  Arena *arena;
  const Place *corners;
  Place gradients[N]; /* of the barycentric coordinates */
  double noise;       /* a length that rounding can make */
  Program program;
  int nothing; /* the void */
  int num_operands, *operands; /* the distinct faces and shells in the program */
  int8_t *solid_sides; /* for each, whether the material may lie BEHIND it, AHEAD of it, or both */
  int num_walls;
  Triangle walls[N]; /* the facets of its cell that are on the background's boundary */
  int num_faces, capacity;
  Quadratic *faces; /* the curved ones are first */
} Simplex;

static void find_gradients(Simplex *simplex) {
  for (int f = 0; f < N; ++f) {
    Triangle facet;
    for (int c = 0; c < DIM; ++c)
      facet.corners[c] = simplex->corners[(f + 1 + c) % N];
    const Place normal = normal_of(&facet);
    const double apex = dot(minus(simplex->corners[f], facet.corners[0]).at, normal.at);
    for (int a = 0; a < DIM; ++a)
      simplex->gradients[f].at[a] = normal.at[a] / apex;
  }
}

/* From values at the vertices, and then in the middle of the edges (0, 1), (0, 2), ... */
static Quadratic from_samples(const double *samples) {
  Quadratic q = {{0}};
  memcpy(q.values, samples, sizeof q.values);
  for (int i = 0, e = 0; i < N; ++i)
    for (int j = i + 1; j < N; ++j, ++e)
      q.bulges[e] = samples[N + e] - (samples[i] + samples[j]) / 2;
  return q;
}

static void add_multiple(Quadratic *q, double factor, const Quadratic *other) {
  for (int i = 0; i < N; ++i)
    q->values[i] += factor * other->values[i], q->weights[i] += factor * other->weights[i];
  for (int e = 0; e < EDGES; ++e)
    q->bulges[e] += factor * other->bulges[e];
  for (int a = 0; a < DIM; ++a)
    q->gradient.at[a] += factor * other->gradient.at[a];
}

static double largest_bulge(const Quadratic *q) {
  double largest = 0;
  for (int e = 0; e < EDGES; ++e)
    largest = fabs(q->bulges[e]) > fabs(largest) ? q->bulges[e] : largest;
  return largest;
}

/* The signs that a function may take beyond `noise`, by its Bernstein coefficients. */
static int signs_of(const Quadratic *q, double noise) {
  int signs = 0;
  for (int i = 0, e = 0; i < N; ++i) {
    signs |= (q->values[i] < -noise) * BEHIND | (q->values[i] > noise) * AHEAD;
    for (int j = i + 1; j < N; ++j, ++e) {
      const double middle = (q->values[i] + q->values[j]) / 2 + 2 * SAFETY * q->bulges[e];
      signs |= (middle < -noise) * BEHIND | (middle > noise) * AHEAD;
    }
  }
  return signs;
}

/* Add to `changes` how far the true gradient is from the interpolant's, at each vertex. */
static void add_changes(const Simplex *simplex, const Quadratic *q, Place *changes) {
  for (int i = 0, e = 0; i < N; ++i)
    for (int j = i + 1; j < N; ++j, ++e)
      for (int a = 0; a < DIM; ++a) {
        changes[i].at[a] += 4 * q->bulges[e] * simplex->gradients[j].at[a];
        changes[j].at[a] += 4 * q->bulges[e] * simplex->gradients[i].at[a];
      }
}

/* Whether the true gradient turns a right angle or more from the interpolant's, at some vertex. */
static int may_be_stationary(const Simplex *simplex, const Quadratic *q) {
  Place changes[N] = {{{0}}};
  add_changes(simplex, q, changes);
  const double *g = q->gradient.at;
  for (int i = 0; i < N; ++i)
    if (dot(g, g) + SAFETY * dot(g, changes[i].at) < 1e-6 * dot(changes[i].at, changes[i].at))
      return 1;
  return 0;
}

/* How far the middle of an edge gets beyond zero, in units of the largest bulge. The combination
   first loses its true slope across the faces, which would pass for an overlap away from them. */
static double evidence(const Simplex *simplex, const Quadratic *basis, int size) {
  Quadratic q = basis[size];
  const double bulge = largest_bulge(&q);
  Place changes[N] = {{{0}}};
  add_changes(simplex, &q, changes);
  for (const Quadratic *b = basis; b < basis + size; ++b) {
    double slope = 0;
    for (int i = 0; i < N; ++i)
      slope += dot(changes[i].at, b->gradient.at) / N;
    add_multiple(&q, -slope / dot(b->gradient.at, b->gradient.at), b);
  }
  double most = -INFINITY;
  for (int i = 0, e = 0; i < N; ++i)
    for (int j = i + 1; j < N; ++j, ++e)
      most = fmax(most, ((q.values[i] + q.values[j]) / 2 + q.bulges[e]) / bulge);
  return most;
}

static int operand_of(const Simplex *simplex, Token token) {
  int o = 0;
  while (o < simplex->num_operands && simplex->operands[o] != token.argument)
    ++o;
  return o;
}

/* Fill `solid_sides` from the program's truth table. */
static void find_solid_sides(Simplex *simplex) {
  const int count = simplex->num_operands;
  const Program program = simplex->program;
  simplex->solid_sides = memset(NEW(simplex->arena, int8_t, count + 1), CROSSED, count + 1);
  if (count > MOST_OPERANDS)
    return;
  int materials[1 << MOST_OPERANDS], other = NONE;
  int8_t *sides = NEW(simplex->arena, int8_t, program.size);
  for (int ahead = 0; ahead < 1 << count; ++ahead) {
    for (int t = 0; t < program.size; ++t)
      sides[t] = ahead >> operand_of(simplex, program.tokens[t]) & 1 ? AHEAD : BEHIND;
    materials[ahead] = material_of(simplify(simplex->arena, program, sides, 0), simplex->nothing);
    if (materials[ahead] == materials[0])
      continue;
    if (other != NONE && other != materials[ahead])
      return; /* one of three materials can lie between faces that look the same way */
    other = materials[ahead];
  }
  for (int o = 0; o < count; ++o) {
    simplex->solid_sides[o] = 0;
    for (int ahead = 0; ahead < 1 << count; ++ahead) {
      const int change = materials[ahead | 1 << o] - materials[ahead];
      simplex->solid_sides[o] |= (change > 0) * BEHIND | (change < 0) * AHEAD;
    }
  }
}

/* Whether the outward normals of the `chosen` faces cancel in a combination, as across a wall or a
   gap. If they do not, the boundary is a graph over some plane, as at a fillet. */
static int are_opposed(Simplex *simplex, const int *chosen, int size, const Quadratic *q) {
  if (!simplex->solid_sides)
    find_solid_sides(simplex);
  int as_is = 1, reversed = 1;
  for (int c = 0; c < size; ++c) {
    const int sides = simplex->solid_sides[simplex->faces[chosen[c]].operand];
    if (fabs(q->weights[c]) > 1e-6) {
      as_is &= (sides & (q->weights[c] > 0 ? BEHIND : AHEAD)) != 0;
      reversed &= (sides & (q->weights[c] > 0 ? AHEAD : BEHIND)) != 0;
    }
  }
  return as_is || reversed;
}

/* The most evidence among the `size` `chosen` faces together with face f, and with later faces too.
   `basis` has the combinations of the chosen ones, whose gradients are orthogonal. */
static double doubt_with(Simplex *simplex, int *chosen, Quadratic *basis, int size, int f) {
  Quadratic *q = basis + size;
  *q = simplex->faces[f], q->weights[size] = 1, chosen[size] = f;
  for (const Quadratic *b = basis; b < q; ++b)
    add_multiple(q, -dot(q->gradient.at, b->gradient.at) / dot(b->gradient.at, b->gradient.at), b);
  if (size && signs_of(q, simplex->noise) != CROSSED)
    return -INFINITY; /* the faces do not meet here */
  if (fabs(largest_bulge(q)) > simplex->noise && may_be_stationary(simplex, q))
    return are_opposed(simplex, chosen, size + 1, q) ? evidence(simplex, basis, size) : -INFINITY;
  double most = -INFINITY;
  if (size < DIM && dot(q->gradient.at, q->gradient.at) > 1e-18)
    for (int g = f + 1; g < simplex->num_faces && (!size || g < MOST_PLANES); ++g)
      most = fmax(most, doubt_with(simplex, chosen, basis, size + 1, g));
  return most;
}

/* Append a face, scaled to a unit slope so that its values are lengths. */
static Quadratic *add_face(Simplex *simplex, Quadratic q, int operand) {
  if (simplex->num_faces == simplex->capacity) {
    Quadratic *more = NEW(simplex->arena, Quadratic, simplex->capacity = 2 * simplex->capacity + 4);
    for (int f = 0; f < simplex->num_faces; ++f)
      more[f] = simplex->faces[f];
    simplex->faces = more;
  }
  for (int i = 1; i < N; ++i)
    for (int a = 0; a < DIM; ++a)
      q.gradient.at[a] += (q.values[i] - q.values[0]) * simplex->gradients[i].at[a];
  const double slope = sqrt(dot(q.gradient.at, q.gradient.at));
  Quadratic *face = simplex->faces + simplex->num_faces++;
  *face = (Quadratic){.operand = operand};
  add_multiple(face, slope > 0 ? 1 / slope : 1, &q);
  return face;
}

/* Append the plane of a triangle, if that may reach the simplex and is not there yet. */
static void add_triangle(Simplex *simplex, const Triangle *t, int operand) {
  for (int f = 0; f < N; ++f) {
    const Place base = simplex->corners[(f + 1) % N];
    int is_beyond = 1;
    for (int c = 0; c < DIM; ++c)
      is_beyond &= dot(minus(t->corners[c], base).at, simplex->gradients[f].at) < -1e-9;
    if (is_beyond)
      return;
  }
  const Place normal = normal_of(t);
  Quadratic plane = {{0}};
  for (int i = 0; i < N; ++i)
    plane.values[i] = dot(minus(simplex->corners[i], t->corners[0]).at, normal.at);
  if (!signs_of(&plane, 0))
    return;
  const Quadratic *added = add_face(simplex, plane, operand);
  for (int f = 0; f < simplex->num_faces - 1 && f < MOST_PLANES; ++f) {
    int is_same = simplex->faces[f].operand == operand;
    for (int i = 0; i < N; ++i)
      is_same &= fabs(simplex->faces[f].values[i] - added->values[i]) <= simplex->noise;
    if (is_same) {
      --simplex->num_faces;
      return;
    }
  }
}

static void add_triangles(Simplex *simplex, const Surface *surface, Branch branch, int operand) {
  const Box *box = surface->boxes + branch.box;
  for (int a = 0; a < DIM; ++a) {
    int below = 1, above = 1;
    for (int i = 0; i < N; ++i) {
      below &= simplex->corners[i].at[a] < box->low[a] - simplex->noise;
      above &= simplex->corners[i].at[a] > box->high[a] + simplex->noise;
    }
    if (below || above)
      return;
  }
  if (branch.end - branch.first > LEAF)
    for (int which = 0; which < 2; ++which)
      add_triangles(simplex, surface, half(branch, which), operand);
  else
    for (int64_t t = branch.first; t < branch.end; ++t)
      add_triangle(simplex, surface->triangles + t, operand);
}

typedef struct {
  Surface surface;
  int64_t face, first_id, is_curved;
} Shell; /* as in shells.h */

/* A row of the table in shapes/_analytic.py. */
typedef struct {
  double origin[3], axis[3], ring, offset, radial, axial, widest;
} Analytic;

/* As `distances` there. Sampling in NumPy would take several times as long as all the rest here. */
static inline double distance_to(const Analytic *face, Place x) {
  for (int a = 0; a < DIM; ++a)
    x.at[a] -= face->origin[a];
  const double z = dot(x.at, face->axis);
  if (!face->radial)
    return z;
  for (int a = 0; a < DIM; ++a)
    x.at[a] -= z * face->axis[a];
  double rho = sqrt(dot(x.at, x.at));
  if (face->ring > 0)
    rho = sqrt((rho - face->ring) * (rho - face->ring) + z * z);
  return face->radial * rho + face->axial * z - face->offset;
}

static void sample(const Analytic *face, const Place *corners, double *samples) {
  for (int i = 0, e = N; i < N; ++i) {
    samples[i] = distance_to(face, corners[i]);
    for (int j = i + 1; j < N; ++j) {
      Place middle;
      for (int a = 0; a < DIM; ++a)
        middle.at[a] = (corners[i].at[a] + corners[j].at[a]) / 2;
      samples[e++] = distance_to(face, middle);
    }
  }
}

/* The faces of a shape. Tokens number the analytic ones first, and the shells last. */
typedef struct {
  int num_analytic;
  const Analytic *analytic;
  const double (*samples)[N + EDGES]; /* of the other level sets, by their tokens' rows */
  const Shell *shells;                /* NULL if there are none */
} Faces;

static double doubt_in(Simplex *simplex, Program given, const Faces *faces) {
  const Shell *shells = faces->shells;
  double(*samples)[N + EDGES] = take(simplex->arena, given.size * sizeof *samples);
  Token *tokens = NEW(simplex->arena, Token, given.size);
  int8_t *sides = memset(NEW(simplex->arena, int8_t, given.size), CROSSED, given.size);
  for (int t = 0; t < given.size; ++t) {
    if (!is_level_set(tokens[t] = given.tokens[t]))
      continue;
    if (tokens[t].argument < faces->num_analytic)
      sample(faces->analytic + tokens[t].argument, simplex->corners, samples[t]);
    else
      memcpy(samples[t], faces->samples[tokens[t].row], sizeof *samples);
    const Quadratic q = from_samples(samples[tokens[t].row = t]);
    int touches = 0;
    for (int i = 0; i < N; ++i)
      touches |= q.values[i] == 0;
    sides[t] = touches ? CROSSED : signs_of(&q, 0);
  }
  const Program program = simplex->program =
      simplify(simplex->arena, (Program){given.size, tokens}, sides, 0);
  if (material_of(program, simplex->nothing) != NONE)
    return -INFINITY;

  find_gradients(simplex);
  simplex->operands = NEW(simplex->arena, int, program.size);
  int num_curved = 0;
  for (const Token *token = program.tokens; token < program.tokens + program.size; ++token) {
    const int operand = operand_of(simplex, *token);
    if (operand < simplex->num_operands || !(is_level_set(*token) || token->op == OP_SHELL))
      continue;
    simplex->operands[simplex->num_operands++] = token->argument;
    if (token->op == OP_SHELL)
      continue;
    Quadratic *face = add_face(simplex, from_samples(samples[token->row]), operand);
    if (fabs(largest_bulge(face)) > simplex->noise) {
      const Quadratic curved = *face;
      *face = simplex->faces[num_curved], simplex->faces[num_curved++] = curved;
    }
  }
  for (int w = 0; w < simplex->num_walls; ++w)
    add_triangle(simplex, simplex->walls + w, simplex->num_operands);
  for (int o = 0; o < simplex->num_operands && shells && num_curved; ++o)
    if (simplex->operands[o] >= shells->face) {
      const Surface *surface = &shells[simplex->operands[o] - shells->face].surface;
      add_triangles(simplex, surface, trunk(surface), o);
    }

  int chosen[N];
  Quadratic basis[N];
  double most = -INFINITY;
  for (int f = 0; f < num_curved; ++f)
    most = fmax(most, doubt_with(simplex, chosen, basis, 0, f));
  return most;
}

/* The background's `x` and `cells`, and for each cell a bit for each facet on a wall. */
typedef struct {
  const double (*x)[3];
  const int32_t (*cells)[N];
  const uint8_t *walls;
} Background;

static void find_walls(Simplex *simplex, const Background *background, int64_t cell) {
  for (int f = 0; f < N; ++f) {
    if (!(background->walls[cell] >> f & 1))
      continue;
    Place *corners = simplex->walls[simplex->num_walls++].corners;
    for (int c = 0; c < DIM; ++c)
      memcpy(corners + c, background->x[background->cells[cell][(f + 1 + c) % N]], sizeof(Place));
  }
}

/* Arrays: where each simplex's program starts; the tokens; the simplices' corners and cells; the
   roundoff; the void and the numbers of analytic faces and of shells; and the three arrays each of
   `Background` and of `Faces`. Table: the evidence in each simplex; minus infinity for no doubt. */
ROUTINE(find_doubts) {
  const int64_t *starts = arrays[0], *cells = arrays[3], *counts = arrays[5];
  const Background background = {arrays[6], arrays[7], arrays[8]};
  const Faces faces = {counts[1], arrays[9], arrays[10], counts[2] ? arrays[11] : NULL};
  for (int64_t index = 0; index < count; ++index, clear(arena)) {
    Simplex simplex = {arena, (Place *)arrays[2] + index * N, .nothing = counts[0]};
    const Place edge = minus(simplex.corners[1], simplex.corners[0]);
    simplex.noise = 1e-9 * sqrt(dot(edge.at, edge.at)) + *(double *)arrays[4];
    find_walls(&simplex, &background, cells[index]);
    const Program given = {starts[index + 1] - starts[index], (Token *)arrays[1] + starts[index]};
    *APPEND(arena, tables, double) = doubt_in(&simplex, given, &faces);
  }
}
