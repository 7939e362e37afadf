/* Splits a cell by one face after the other, until each convex leaf has one material. */

/* A set with more fragments than this is first halved by planes that belong to no face. */
#define BUCKET 12

typedef struct Node {
  int cutter; /* NONE in a leaf, which has the other members instead of children */
  struct Node *children[2];
  Convex set;
  int material, part;
  struct Node *joined; /* towards the leaf that stands for its connected part */
  struct Node *next;
  int is_open; /* whether the part that it stands for is known to reach a facet */
} Node;

static int first_level_set(Program program, const int8_t *skipped) {
  for (int t = 0; t < program.size; ++t)
    if (is_level_set(program.tokens[t]) && !(skipped && skipped[program.tokens[t].argument]))
      return program.tokens[t].argument;
  return NONE;
}

/* Simplify a program for a set that lies on one `side` of the cutter `known`, unless that is NONE.
   The shells stay undecided, and so do the level sets flagged in `held`, on which the set lies. */
static Program restrict_to(Cell *cell, Program program, Convex set, int known, int side,
                           const int8_t *held) {
  int8_t *sides = NEW(cell->arena, int8_t, program.size);
  for (int t = 0; t < program.size; ++t) {
    const int c = program.tokens[t].argument;
    if (!is_level_set(program.tokens[t]) || (held && held[c]))
      sides[t] = CROSSED;
    else
      sides[t] = c == known ? side : sides_of(&cell->cutters[c].plane, set);
  }
  return simplify(cell->arena, program, sides, held != NULL);
}

/* Decide each shell without a fragment in the set, and drop the fragments of irrelevant shells. */
static Program settle_shells(Cell *cell, Program program, Convex set, Fragment **fragments) {
  int8_t *sides = memset(NEW(cell->arena, int8_t, program.size), CROSSED, program.size);
  for (int t = 0; t < program.size; ++t) {
    const Token token = program.tokens[t];
    const Fragment *own = *fragments;
    while (token.op == OP_SHELL && own && own->triangle->shell != token.argument)
      own = own->next;
    if (token.op == OP_SHELL && !own)
      sides[t] =
          contains(&cell->shells[token.argument].surface, within_set(cell, set)) ? BEHIND : AHEAD;
  }
  program = simplify(cell->arena, program, sides, 0);
  while (*fragments) {
    int matters = 0;
    for (int t = 0; t < program.size; ++t)
      matters |= program.tokens[t].op == OP_SHELL &&
                 program.tokens[t].argument == (*fragments)->triangle->shell;
    if (matters)
      fragments = &(*fragments)->next;
    else
      *fragments = (*fragments)->next;
  }
  return program;
}

/* The fragments on a side of cutter c; on both, for CROSSED. Those that lie on c are dropped. */
static Fragment *fragments_beside(Cell *cell, const Fragment *fragments, int c, int side) {
  Fragment *found = NULL;
  for (const Fragment *s = fragments; s; s = s->next) {
    if (c != NONE && lies_on(cell, c, s, c < cell->num_level_sets ? 2 * ASIDE : FLAT))
      continue;
    const int sides = side == CROSSED ? 0 : sides_of(&cell->cutters[c].plane, s->set);
    if (sides == CROSSED)
      found = prepend(cell, clip(cell->arena, s->set, &cell->cutters[c].plane, side), s->triangle,
                      found);
    else if (side == CROSSED || sides == side)
      found = prepend(cell, s->set, s->triangle, found);
  }
  return found;
}

/* Choose the next cutter for a set in which only shells are undecided. */
static int choose_among(Cell *cell, const Fragment *fragments, int *in_bucket) {
  int count = 0, c = NONE;
  for (const Fragment *s = fragments; s; s = s->next)
    ++count;
  if (!*in_bucket && count > BUCKET && (c = halving_cutter(cell, fragments, count)) != NONE)
    return c;
  if (!*in_bucket) {
    Bucket *bucket = NEW(cell->arena, Bucket, 1);
    *bucket = (Bucket){fragments_beside(cell, fragments, NONE, CROSSED), cell->buckets};
    cell->buckets = bucket, *in_bucket = 1;
  }
  for (count /= 2; count; --count)
    fragments = fragments->next;
  return fragments->triangle->cutter;
}

static Node *grow(Cell *cell, Program program, Convex set, Fragment *fragments, int in_bucket) {
  Node *node = NEW(cell->arena, Node, 1);
  int c = NONE;
  while (c == NONE) {
    program = cell->shells ? settle_shells(cell, program, set, &fragments) : program;
    *node = (Node){NONE, {NULL, NULL}, set, material_of(program, cell->nothing), NONE, node, NULL};
    if (node->material != NONE)
      return node;
    if ((c = first_level_set(program, NULL)) != NONE)
      break;
    double low, high;
    span(cell, c = choose_among(cell, fragments, &in_bucket), set, &low, &high);
    /* A leaf that is too thin to hold a point could get the wrong material. */
    if ((low > -FLAT || high < FLAT) && in_bucket)
      fragments = fragments_beside(cell, fragments, c, CROSSED), c = NONE;
  }
  Node **children = node->children;
  for (int s = BEHIND; s <= AHEAD; ++s) {
    const Convex half = clip(cell->arena, set, &cell->cutters[c].plane, s);
    children[s - 1] = grow(cell, restrict_to(cell, program, half, c, s, NULL), half,
                           fragments_beside(cell, fragments, c, s), in_bucket);
  }
  if (children[0]->material != NONE && children[0]->material == children[1]->material)
    node->material = children[0]->material;
  else
    node->cutter = c, cell->cutters[c].splits = 1;
  return node;
}

static Node *plant(Cell *cell) {
  const Convex whole = simplex_without(cell->arena, NONE);
  return grow(cell, restrict_to(cell, cell->program, whole, NONE, 0, NULL), whole,
              fragments_beside(cell, cell->fragments, NONE, CROSSED), 0);
}

/* Link the leaves below a node, in front of `rest`. */
static Node *list_leaves(Node *node, Node *rest) {
  if (node->cutter != NONE)
    return list_leaves(node->children[0], list_leaves(node->children[1], rest));
  node->next = rest;
  return node;
}

static Node *part_of(Node *leaf) {
  while (leaf->joined != leaf)
    leaf = leaf->joined = leaf->joined->joined;
  return leaf;
}
