/* Finds the names of a polygon on the boundary, and divides it where they change. */

#define COVERED (-2) /* in place of a name set, where another triangle has made the subfacet */

typedef struct {
  int32_t name_set, name_id;
} NameSetRow;

/* The table of name sets, each a number for some name ids. Within a cell, no set is repeated. */
typedef struct {
  Table *rows;
  int count, first_of_cell;
} NameSets;

/* What a polygon lies on. */
typedef struct {
  NameSets *name_sets;
  const int8_t *behind; /* 0 for most level sets; for those that it lies on, the side behind it */
  Place normal;         /* in space; only in cells with shells */
  const Member *own;    /* the triangle, if any */
} Carrier;

static int name_set_for(Arena *arena, NameSets *name_sets, const int *name_ids, int size) {
  const NameSetRow *rows = (NameSetRow *)name_sets->rows->data;
  const int end = COUNT(name_sets->rows, NameSetRow);
  for (int first = name_sets->first_of_cell, r; first < end; first = r) {
    int same = 1;
    for (r = first; r < end && rows[r].name_set == rows[first].name_set; ++r)
      same &= r - first < size && rows[r].name_id == name_ids[r - first];
    if (same && r - first == size)
      return rows[first].name_set;
  }
  for (int i = 0; i < size; ++i)
    *APPEND(arena, name_sets->rows, NameSetRow) = (NameSetRow){name_sets->count, name_ids[i]};
  return name_sets->count++;
}

/* The sides of a polygon that are within a shell. Appends the name ids of its triangles there. */
static int read_shell(Cell *cell, const Carrier *carrier, Token token, Convex set,
                      const Fragment *covers, int *name_ids, int *size) {
  const Surface *surface = &cell->shells[token.argument].surface;
  int outward = 0;
  for (const Fragment *s = covers; s; s = s->next)
    if (s->triangle->shell == token.argument) {
      outward +=
          dot(cell->cutters[s->triangle->cutter].gradient.at, carrier->normal.at) > 0 ? 1 : -1;
      if (token.name_id != NONE)
        name_ids[(*size)++] = token.name_id + surface->faces[s->triangle->number];
    }
  if (outward)
    return outward > 0 ? BEHIND : AHEAD;
  return CROSSED *
         contains(surface, along(within_set(cell, set), ASIDE * cell->roundoff, carrier->normal));
}

/* The name set of a polygon that lies on all level sets of a program and on the triangles `covers`.
   A face gives its name if the material and each Boolean above the face change across it. */
static int read_name_set(Cell *cell, const Carrier *carrier, Program program, Convex set,
                         const Fragment *covers) {
  struct Operand {
    int truths, start; /* a bit for behind and one for ahead; its first name id */
  } *top = NEW(cell->arena, struct Operand, program.size + 1);
  int most = 1, size = 0, taken = 0;
  for (const Fragment *s = covers; s; s = s->next, ++most)
    if (carrier->own && s->set.size && s->triangle->cutter < carrier->own->cutter)
      return COVERED;
  int *name_ids = NEW(cell->arena, int, most * program.size);
  for (int t = 0; t < program.size; ++t) {
    const Token token = program.tokens[t];
    int named = token.op != OP_SHELL;
    if (token.op == OP_ALWAYS) {
      *++top = (struct Operand){CROSSED, size};
    } else if (token.op == OP_SHELL) {
      (++top)->start = size;
      top->truths = read_shell(cell, carrier, token, set, covers, name_ids, &size);
    } else if (is_level_set(token)) {
      const int side = carrier->behind[token.argument];
      *++top = (struct Operand){token.op == OP_FACE ? side : CROSSED ^ side, size};
    } else if (token.op == OP_NOT) {
      top->truths ^= CROSSED;
    } else if (token.op == OP_AND || token.op == OP_OR) {
      --top;
      top->truths = token.op == OP_AND ? top->truths & top[1].truths : top->truths | top[1].truths;
    } else if (token.op == OP_MARK) {
      named = top->truths, size = top->start, --top;
    } else if (token.op == OP_MATERIAL) {
      if (!(top->truths & ~taken))
        size = top->start;
      taken |= top--->truths;
      continue;
    }
    if (top->truths == 0 || top->truths == CROSSED)
      size = top->start;
    else if (named && token.name_id != NONE)
      name_ids[size++] = token.name_id;
  }
  return size ? name_set_for(cell->arena, carrier->name_sets, name_ids, size) : NONE;
}

/* The triangles that may lie on a polygon or cross it, and those that are known to cover it. */
typedef struct {
  Fragment *flats, *crossing, *covers;
} Nearby;

/* The next cutter along which a triangle's edge or plane divides a polygon, or NONE. */
static int next_divider(Cell *cell, const Polygon *polygon, Nearby *nearby) {
  for (; nearby->flats; nearby->flats = nearby->flats->next) {
    int crossed = NONE, sides = BEHIND;
    for (int e = 0; e < DIM && sides != AHEAD; ++e) {
      const int c = edge_cutter(cell, nearby->flats->triangle, e);
      crossed = (sides = sides_of_polygon(cell, polygon, c)) == CROSSED ? c : crossed;
    }
    if (sides != AHEAD && crossed != NONE)
      return crossed;
    if (sides != AHEAD)
      nearby->covers = prepend(cell, nearby->flats->set, nearby->flats->triangle, nearby->covers);
  }
  for (; nearby->crossing; nearby->crossing = nearby->crossing->next)
    if (sides_of_polygon(cell, polygon, nearby->crossing->triangle->cutter) == CROSSED)
      return nearby->crossing->triangle->cutter;
  return NONE;
}

/* The id of the triangle that a polygon is bent with: one of the first curved shell that covers it
   and bounds something. Failing that, its own. */
static int triangle_under(const Cell *cell, const Carrier *carrier, Program program,
                          const Fragment *covers) {
  for (const Token *t = program.tokens; t < program.tokens + program.size; ++t) {
    if (t->op != OP_SHELL || t->name_id == NONE || !cell->shells[t->argument].is_curved)
      continue;
    if (carrier->own && carrier->own->shell == t->argument)
      break;
    for (const Fragment *s = covers; s; s = s->next)
      if (s->triangle->shell == t->argument)
        return cell->cutters[s->triangle->cutter].id;
  }
  return carrier->own ? cell->cutters[carrier->own->cutter].id : NONE;
}

static Polygon *name(Cell *cell, const Carrier *carrier, Polygon *polygon, Program program,
                     Nearby nearby) {
  int c = first_level_set(program, carrier->behind);
  if (c == NONE && (c = next_divider(cell, polygon, &nearby)) == NONE) {
    polygon->name_set = read_name_set(cell, carrier, program, polygon->set, nearby.covers);
    polygon->triangle = triangle_under(cell, carrier, program, nearby.covers);
    return polygon;
  }
  Polygon *halves[2];
  for (int s = BEHIND; s <= AHEAD; ++s) {
    Polygon *half = half_of(cell, polygon, c, s);
    halves[s - 1] = name(cell, carrier, half,
                         restrict_to(cell, program, half->set, c, s, carrier->behind), nearby);
  }
  Polygon *polygons = rejoin(polygon, halves[0], halves[1]);
  for (const Polygon *p = polygons; p; p = p->next)
    cell->cutters[c].is_outline |= p->name_set != polygons->name_set;
  return polygons;
}

/* A new list of the polygons into which one polygon falls where its names change. */
static Polygon *named(Cell *cell, const Carrier *carrier, const Polygon *member, Nearby nearby) {
  Polygon *polygon = new_polygon(cell, member->set);
  polygon->bounds = member->bounds;
  polygon->sides[0] = member->sides[0], polygon->sides[1] = member->sides[1];
  return name(cell, carrier, polygon,
              restrict_to(cell, cell->program, polygon->set, NONE, 0, carrier->behind), nearby);
}

static int lies_flat_on(const Cell *cell, int c, const Fragment *fragment) {
  const Place own = cell->cutters[fragment->triangle->cutter].gradient;
  return lies_on(cell, c, fragment, 2 * ASIDE) &&
         fabs(dot(unit(cell->cutters[c].gradient).at, own.at)) > 0.999;
}

/* Add the triangles of the shells that say where a mark is, for polygons on a cutter or a facet.
   Those that lie on it get no points, as they make no subfacet of their own. */
static Nearby with_marks(Cell *cell, Nearby nearby, int c) {
  for (const Token *t = cell->program.tokens; t < cell->program.tokens + cell->program.size; ++t)
    for (const Fragment *s = t->op == OP_SHELL && t->name_id == NONE ? cell->fragments : NULL; s;
         s = s->next) {
      if (s->triangle->shell != t->argument)
        continue;
      if (c != NONE && lies_flat_on(cell, c, s))
        nearby.flats = prepend(cell, (Convex){0}, s->triangle, nearby.flats);
      else if (c == NONE || reaches(cell, c, s))
        nearby.crossing = prepend(cell, s->set, s->triangle, nearby.crossing);
    }
  return nearby;
}
