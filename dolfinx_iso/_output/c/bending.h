/* Foresees where bending.py will take the points of a volume, so that no cell folds there. */

typedef struct {
  Soup boundary;          /* empty if nothing is bent */
  const Vec (*shifts)[6]; /* for each given triangle, at its corners and then opposite them */
  const Vec (*corners)[3];
  int first; /* the given triangle that these two begin with */
  double reach; /* as REACH in bending.py */
  Welder known; /* some points that were asked for, as the tetrahedra share many */
  Vec *images;
} Bending;

/* About where bending will take a point. */
static Vec bent(Bending *bending, Vec x) {
  Welder *known = &bending->known;
  if (known->size == known->num_slots)
    known->size = 0, memset(known->slots, NONE, known->num_slots * sizeof(int));
  const int count = known->size, number = weld(known, x, 0);
  if (number < count)
    return bending->images[number];
  Vec foot = x;
  const int t = project(bending->boundary, &foot)->source - bending->first;
  double w[3] = {1, 0, 0}, values[6];
  add_step(bending->corners[t], minus(foot, bending->corners[t][0]), w);
  for (int i = 0; i < 3; ++i)
    w[i] = w[i] < 0 ? 0 : w[i] > 1 ? 1 : w[i];
  for (int i = 0; i < 3; ++i)
    values[i] = w[i] * (2 * w[i] - 1), values[3 + i] = 4 * w[(i + 1) % 3] * w[(i + 2) % 3];
  const Vec shift = combination(6, values, bending->shifts[t]);
  const double weight = 1 - norm(minus(x, foot)) / (bending->reach * norm(shift) + DBL_MIN);
  return bending->images[number] = weight > 0 ? along(x, weight, shift) : x;
}
