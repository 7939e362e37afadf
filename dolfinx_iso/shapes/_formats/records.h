/* Walks through the records of a PLY element, whose lists give each its own length. */

typedef struct {
  int64_t length_bytes; /* 0 for a scalar */
  int64_t item_bytes, is_wanted;
} Property;

typedef struct {
  int64_t start, size, is_big_endian, num_properties;
  int64_t is_text;   /* whether all values, the counts too, are doubles */
  int64_t has_lines; /* whether each record has a line of its own, which it need not fill */
} Layout;

/* The count that stands before a list, or -1 if it is no valid count. */
static int64_t list_length(const uint8_t *at, int64_t bytes, const Layout *layout) {
  if (layout->is_text) {
    double value;
    memcpy(&value, at, 8);
    return value >= 0 && value < 1e15 && value == floor(value) ? (int64_t)value : -1;
  }
  uint64_t length = 0;
  for (int64_t i = 0; i < bytes; ++i)
    length = length << 8 | at[layout->is_big_endian ? i : bytes - 1 - i];
  return length < 1e15 ? (int64_t)length : -1;
}

/* Arrays: the bytes, a Layout, the Properties, and where each record's line ends. Tables: where
   each wanted property's values begin and how many they are; and where the element ends, or
   nothing if a record goes past its line or the bytes. */
ROUTINE(walk_records) {
  const uint8_t *data = arrays[0];
  const Layout *layout = arrays[1];
  const Property *properties = arrays[2];
  const int64_t *line_ends = arrays[3];
  int64_t at = layout->start;
  for (int64_t record = 0; record < count; ++record) {
    const int64_t end = layout->has_lines ? line_ends[record] : layout->size;
    for (const Property *p = properties; p < properties + layout->num_properties; ++p) {
      if (at + p->length_bytes > end)
        return;
      const int64_t length = p->length_bytes ? list_length(data + at, p->length_bytes, layout) : 1;
      at += p->length_bytes;
      if (length < 0 || at + length * p->item_bytes > end)
        return;
      if (p->is_wanted) {
        *APPEND(arena, tables, int64_t) = at;
        *APPEND(arena, tables, int64_t) = length;
      }
      at += length * p->item_bytes;
    }
    at = layout->has_lines ? end : at;
  }
  *APPEND(arena, tables + 1, int64_t) = at;
}
