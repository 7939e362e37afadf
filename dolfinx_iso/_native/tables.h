/* Memory for C code that Python calls: scratch space, and tables that grow. */

#include <float.h>
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

typedef struct {
  char *data;
  int64_t size, capacity; /* in bytes */
} Table;

typedef struct Block {
  struct Block *older;
  size_t used, capacity;
} Block;

/* Scratch space that is given back all at once. A lack of memory jumps to `failure`. */
typedef struct {
  Block *block;
  jmp_buf failure;
} Arena;

static void *take(Arena *arena, size_t bytes) {
  bytes = (bytes + 7) / 8 * 8;
  Block *block = arena->block;
  if (!block || block->used + bytes > block->capacity) {
    const size_t capacity = 2 * (bytes + (block ? block->capacity : 1 << 15));
    if (!(block = malloc(sizeof(Block) + capacity)))
      longjmp(arena->failure, 1);
    *block = (Block){arena->block, 0, capacity};
    arena->block = block;
  }
  block->used += bytes;
  return (char *)(block + 1) + block->used - bytes;
}

#define NEW(arena, type, count) ((type *)take(arena, sizeof(type) * (count)))

/* Gives back all scratch space, but keeps the largest block for the next use. */
static void clear(Arena *arena) {
  if (!arena->block)
    return;
  for (Block *older; (older = arena->block->older); free(older))
    arena->block->older = older->older;
  arena->block->used = 0;
}

/* Allocates an empty table's room at once. Growing a large table touches fresh memory again and
   again, which costs more than filling it. */
static void reserve(Table *table, int64_t bytes) {
  if ((table->data = malloc(bytes + 1)))
    table->capacity = bytes;
#ifdef MADV_HUGEPAGE
  if (table->data && bytes > 1 << 22) /* as NumPy does */
    madvise((void *)((uintptr_t)table->data / 4096 * 4096), bytes, MADV_HUGEPAGE);
#endif
}

static void *extend(Arena *arena, Table *table, int64_t bytes) {
  if (table->size + bytes > table->capacity) {
    const int64_t capacity = 2 * (table->size + bytes) + 4096;
    char *data = realloc(table->data, capacity);
    if (!data)
      longjmp(arena->failure, 1);
    table->data = data, table->capacity = capacity;
  }
  table->size += bytes;
  return table->data + table->size - bytes;
}

#define APPEND(arena, table, type) ((type *)extend(arena, table, sizeof(type)))
#define COUNT(table, type) ((int32_t)((table)->size / sizeof(type)))

/* Calls `work` with arrays and tables to fill. Returns whether there was enough memory. */
static int run(void (*work)(Arena *, int64_t, void **, Table *), int64_t count, void **arrays,
               Table *tables) {
  Arena *arena = calloc(1, sizeof(Arena));
  if (!arena)
    return 0;
  volatile int done = 0;
  if (!setjmp(arena->failure)) {
    work(arena, count, arrays, tables);
    done = 1;
  }
  clear(arena);
  free(arena->block);
  free(arena);
  return done;
}

#define ROUTINE(name)                                                                              \
  static void name##_work(Arena *, int64_t, void **, Table *);                                     \
  int name(int64_t count, void **arrays, Table *tables) {                                          \
    return run(name##_work, count, arrays, tables);                                                \
  }                                                                                                \
  static void name##_work(Arena *arena, int64_t count, void **arrays, Table *tables)
