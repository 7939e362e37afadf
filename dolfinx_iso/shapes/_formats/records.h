/* Walks through the records of a PLY element, whose lists give each its own length. */

typedef struct {
  int64_t length_bytes; /* 0 for a scalar; 8 where all values are doubles */
  int64_t item_bytes, is_wanted;
} Property;

typedef struct {
  int64_t start, size, is_big_endian, num_properties;
} Layout;

/* The count that stands before a list, or -1 if it is no valid count. */
static int64_t list_length(const uint8_t *at, int64_t bytes, int is_big_endian) {
  if (bytes == 8) {
    double value;
    memcpy(&value, at, 8);
    return value >= 0 && value < 1e15 && value == floor(value) ? (int64_t)value : -1;
  }
  int64_t length = 0;
  for (int64_t i = 0; i < bytes; ++i)
    length = length << 8 | at[is_big_endian ? i : bytes - 1 - i];
  return length;
}

/* Arrays: the bytes, a Layout and the Properties. Tables: where each wanted property's values
   begin and how many they are; and where the element ends, or nothing if that is past the bytes. */
ROUTINE(walk_records) {
  const uint8_t *data = arrays[0];
  const Layout *layout = arrays[1];
  const Property *properties = arrays[2];
  int64_t at = layout->start;
  for (int64_t record = 0; record < count; ++record)
    for (const Property *p = properties; p < properties + layout->num_properties; ++p) {
      if (at + p->length_bytes > layout->size)
        return;
      const int64_t length =
          p->length_bytes ? list_length(data + at, p->length_bytes, layout->is_big_endian) : 1;
      at += p->length_bytes;
      if (length < 0 || at + length * p->item_bytes > layout->size)
        return;
      if (p->is_wanted) {
        *APPEND(arena, tables, int64_t) = at;
        *APPEND(arena, tables, int64_t) = length;
      }
      at += length * p->item_bytes;
    }
  *APPEND(arena, tables + 1, int64_t) = at;
}
