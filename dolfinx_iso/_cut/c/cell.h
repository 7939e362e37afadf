/* A cell that is being divided, and the planes that may cut it. */

/* The plane of a face in the cell at hand. Level sets that coincide there share one. */
typedef struct {
  Plane plane;
  int id;          /* the same in all cells that have this plane */
  int face;        /* of the program */
  int zero_facets; /* a bit for each facet on which it vanishes */
  int splits;      /* whether the BSP uses it */
  int is_outline;  /* whether names change along it */
  Place gradient;  /* in space; known only in cells with shells */
} Cutter;

/* A cell and its cutters. In its program, the argument of a face token is one of the first
   num_level_sets cutters, and that of a shell token is an index into `shells`. */
typedef struct {
  Arena *arena;
  Program program;
  int nothing; /* the void: the material outside all shapes */
  int num_level_sets, num_cutters, capacity;
  Cutter *cutters;
  struct Node *root;

  const int64_t *numbers; /* of the vertices, alike on all ranks */
  const struct Shell *shells;
  const Place *corners;
  Place gradients[N];         /* of the barycentric coordinates */
  double roundoff;            /* the distance within which rounding makes two positions the same */
  double hairline;            /* a narrower contact is none; 0 unless the cell has an image's net */
  struct Fragment *fragments; /* all, as they were before the BSP split them */
  struct Fragment *flats[N];  /* the triangles that lie on each facet */
  struct Bucket *buckets;
} Cell;

static double largest_value(const Plane *plane) {
  double largest = 0;
  for (int i = 0; i < N; ++i)
    largest = fabs(plane->values[i]) > largest ? fabs(plane->values[i]) : largest;
  return largest;
}

/* A plane scaled against overflow by a power of two, which is exact. Tiny values keep a sign. */
static Plane normalised(const double *values) {
  Plane plane = {{0}, 0};
  memcpy(plane.values, values, sizeof plane.values);
  const double largest = largest_value(&plane);
  for (int i = 0; i < N && (largest > 1e9 || largest < 1e-9); ++i)
    if (values[i] != 0)
      plane.values[i] = copysign(fmax(fabs(ldexp(values[i], -ilogb(largest))), DBL_MIN), values[i]);
  return plane;
}

/* 1 if two planes are the same but for rounding, -1 if they are opposite, and else 0. */
static int alignment(const Plane *a, const Plane *b, double resolution) {
  const double size_a = largest_value(a), size_b = largest_value(b);
  for (int sign = -1; sign < 2; sign += 2) {
    int same = 1;
    for (int i = 0; i < N && same; ++i) {
      const double u = a->values[i] / size_a, v = sign * b->values[i] / size_b;
      same = (u < 0) == (v < 0) && (u > 0) == (v > 0) && fabs(u - v) <= resolution;
    }
    if (same)
      return sign;
  }
  return 0;
}

/* Append a cutter, and return its number. Pointers to cutters do not survive this. */
static int add_cutter(Cell *cell, Cutter cutter) {
  if (cell->num_cutters == cell->capacity) {
    Cutter *more = NEW(cell->arena, Cutter, cell->capacity = 2 * cell->capacity + 2);
    for (int c = 0; c < cell->num_cutters; ++c)
      more[c] = cell->cutters[c];
    cell->cutters = more;
  }
  cell->cutters[cell->num_cutters] = cutter;
  return cell->num_cutters++;
}

/* Give the cell its program, and a cutter for each level set. `fills` is the sign of a face whose
   values all vanish, and `resolution` the roundoff in cell sizes. Returns whether it has shells. */
static int add_level_sets(Cell *cell, Program given, const double (*values)[N], const int8_t *fills,
                          double resolution) {
  int has_shells = 0;
  cell->program = (Program){given.size, NEW(cell->arena, Token, given.size)};
  for (int t = 0; t < given.size; ++t) {
    Token *token = cell->program.tokens + t;
    has_shells |= (*token = given.tokens[t]).op == OP_SHELL;
    if (!is_level_set(*token))
      continue;
    Cutter cutter = {normalised(values[token->row]), token->argument, token->argument};
    int zeros = 0;
    for (int i = 0; i < N; ++i)
      zeros += cutter.plane.values[i] == 0;
    for (int i = 0; i < N; ++i) {
      cutter.zero_facets |= (zeros - (cutter.plane.values[i] == 0) == DIM) << i;
      if (zeros == N)
        cutter.plane.values[i] = fills[token->row];
    }
    int c = 0, sign = 0;
    for (; c < cell->num_cutters; ++c)
      if (cell->cutters[c].zero_facets == cutter.zero_facets &&
          (sign = alignment(&cell->cutters[c].plane, &cutter.plane, resolution)))
        break;
    token->argument = sign ? c : add_cutter(cell, cutter);
    if (sign < 0)
      token->op = token->op == OP_FACE ? OP_OPPOSITE : OP_FACE;
  }
  cell->num_level_sets = cell->num_cutters;
  for (int c = 0; c < cell->num_cutters && cell->num_cutters + has_shells > 1; ++c)
    cell->cutters[c].plane.tolerance = resolution * largest_value(&cell->cutters[c].plane);
  return has_shells;
}

/* The vertices of a facet, in an order that both of its cells agree on. */
static void sort_facet(const Cell *cell, int facet, int *corners) {
  for (int i = 0; i < N; ++i) {
    int place = 0;
    for (int j = 0; j < N; ++j)
      place += j != facet && cell->numbers[j] < cell->numbers[i];
    if (i != facet)
      corners[place] = i;
  }
}
