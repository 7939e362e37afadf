/* Boolean programs: see Op in shapes/_program.py, whose members are the macros OP_... */

#define NONE (-1)

typedef struct {
  int32_t op, argument, name_id;
  int32_t row; /* an index into the caller's own data */
} Token;

typedef struct {
  int size;
  Token *tokens;
} Program;

static inline int is_level_set(Token token) {
  return token.op == OP_FACE || token.op == OP_OPPOSITE;
}

enum { NO, YES, MAYBE };

/* What is left of a program when each face token has the given sides: BEHIND, AHEAD or CROSSED. */
static Program simplify(Arena *arena, Program program, const int8_t *sides, int keep_marks) {
  struct Operand {
    int truth, start; /* only an operand that is MAYBE keeps tokens */
  } *top = NEW(arena, struct Operand, program.size + 1);
  Token *kept = NEW(arena, Token, program.size);
  const Token always = {OP_ALWAYS, 0, NONE, 0};
  int size = 0;
  for (int i = 0; i < program.size; ++i) {
    const Token token = program.tokens[i];
    if (token.op == OP_ALWAYS) {
      *++top = (struct Operand){YES, size};
    } else if (is_level_set(token) || token.op == OP_SHELL) {
      const int inside = token.op == OP_OPPOSITE ? AHEAD : BEHIND;
      *++top = (struct Operand){sides[i] == CROSSED ? MAYBE : sides[i] == inside, size};
      if (top->truth == MAYBE)
        kept[size++] = token;
    } else if (token.op == OP_NOT || token.op == OP_LOCATE) {
      if (top->truth != MAYBE)
        top->truth ^= token.op == OP_NOT;
      else if (token.op == OP_NOT || keep_marks)
        kept[size++] = token;
    } else if (token.op == OP_MATERIAL) {
      const int truth = top--->truth;
      if (truth == YES)
        kept[size++] = always;
      if (truth != NO)
        kept[size++] = token;
      if (truth == YES)
        break;
    } else if (token.op == OP_MARK) {
      const struct Operand where = *top--;
      if (top->truth != MAYBE || where.truth == NO || !keep_marks) {
        size = where.start;
        continue;
      }
      if (where.truth == YES)
        kept[size++] = always;
      kept[size++] = token;
    } else {
      const int decisive = token.op == OP_OR, second = top--->truth;
      if (top->truth == decisive || second == decisive)
        top->truth = decisive, size = top->start;
      else if (top->truth != MAYBE)
        top->truth = second;
      else if (second == MAYBE)
        kept[size++] = token;
    }
  }
  return (Program){size, kept};
}

/* The material of a simplified program, or NONE if that still depends on a face. */
static inline int material_of(Program program, int nothing) {
  if (!program.size)
    return nothing;
  return program.tokens[0].op == OP_ALWAYS ? program.tokens[1].argument : NONE;
}

/* Arrays: where each program starts, the tokens, and their sides. Tables: the sizes and tokens of
   the simplified programs. */
ROUTINE(simplify_programs) {
  const int64_t *starts = arrays[0];
  for (int64_t i = 0; i < count; ++i, clear(arena)) {
    const Program whole = {starts[i + 1] - starts[i], (Token *)arrays[1] + starts[i]};
    const Program rest = simplify(arena, whole, (int8_t *)arrays[2] + starts[i], 1);
    *APPEND(arena, tables, int64_t) = rest.size;
    if (rest.size)
      memcpy(extend(arena, tables + 1, rest.size * sizeof(Token)), rest.tokens,
             rest.size * sizeof(Token));
  }
}
