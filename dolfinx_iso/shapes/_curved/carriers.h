/* The untrimmed surfaces and curves that faces and edges lie on. carriers.py has the same rows. */

#define NONE (-1)
#define MAX_ORDER 26
#define NEWTON_STEPS 40

enum { PLANE, CONE, TORUS, SPLINE, LINE, CIRCLE, SPLINE_CURVE, BENT_TRIANGLE, ARC };

typedef struct {
  int64_t start; /* of its numbers */
  int32_t kind, degrees[2], counts[2];
} CarrierRow;

typedef struct {
  const CarrierRow *rows;
  const double *numbers;
} Carriers;

/* The numbers of a carrier that is no spline. */
typedef struct {
  Place origin, axis;
  double radius;
  double second; /* a cone's half angle, or the radius of a torus's tube */
} Analytic;

/* The nearest point of a carrier. The direction is a surface's normal, or a curve's tangent. */
typedef struct {
  Place x, direction;
  double parameters[2];
} Foot;

static inline Place along(Place x, double length, Place direction) {
  for (int a = 0; a < 3; ++a)
    x.at[a] += length * direction.at[a];
  return x;
}

static inline Place scaled(double factor, Place v) { return along((Place){{0}}, factor, v); }

static inline double squared(Place v) { return dot(v.at, v.at); }

static inline Place unit(Place v) { return scaled(squared(v) > 0 ? 1 / sqrt(squared(v)) : 0, v); }

static inline Place cross(Place u, Place v) { return normal_of(&(Triangle){{{{0}}, u, v}}); }

/* Cones, tori and circles are turned about their axis, so this works in a plane through it. A
   cone goes on beyond its tip. A torus whose circle crosses the axis has two sheets, which meet in
   tips too; it is the outer one, or with a negative radius the inner. */
static Foot foot_on_analytic(int kind, const Analytic *s, Place x) {
  const Place offset = minus(x, s->origin);
  const double z = dot(offset.at, s->axis.at);
  if (kind == PLANE)
    return (Foot){along(x, -z, s->axis), s->axis};
  if (kind == LINE)
    return (Foot){along(s->origin, z, s->axis), s->axis};
  const Place arm = along(offset, -z, s->axis), outward = unit(arm);
  if (kind == CIRCLE)
    return (Foot){along(s->origin, s->radius, outward), cross(s->axis, outward)};
  const double r = sqrt(squared(arm));
  double least = INFINITY, radial = 0, axial = 0;
  for (int mirror = 1; mirror >= (kind == CONE ? -1 : 1); mirror -= 2) {
    double height, nr, nz;
    if (kind == CONE) {
      nr = cos(s->second), nz = -sin(s->second);
      height = (mirror * r - s->radius) * nr + z * nz;
    } else {
      const double length = hypot(r - s->radius, z);
      nr = length ? (r - s->radius) / length : 1, nz = length ? z / length : 0;
      height = length - s->second;
    }
    if (fabs(height) < fabs(least))
      least = height, radial = mirror * nr, axial = nz;
  }
  const Place normal = along(scaled(radial, outward), axial, s->axis);
  return (Foot){along(x, -least, normal), unit(normal)};
}

/* The B-splines that do not vanish at t, and their slopes. Returns the number of the first. */
static int b_splines(const double *knots, int degree, int count, double t, double *values,
                     double *slopes) {
  int span = degree;
  for (int high = count - 1; span < high;) {
    const int middle = (span + high + 1) / 2;
    if (t < knots[middle])
      high = middle - 1;
    else
      span = middle;
  }
  values[0] = 1, slopes[0] = 0;
  for (int j = 1; j <= degree; ++j) {
    double value = 0, slope = 0;
    for (int r = 0; r < j; ++r) {
      const double low = knots[span + r + 1 - j], high = knots[span + r + 1];
      const double share = values[r] / (high - low);
      values[r] = value + (high - t) * share, value = (t - low) * share;
      slopes[r] = slope - j * share, slope = j * share;
    }
    values[j] = value, slopes[j] = slope;
  }
  return span - degree;
}

/* x = sum of l[i] corners[i] + 2 B / (N + N^2) in the barycentric coordinates l, where B is a cubic
   that vanishes at the corners, and N the length of the interpolated unit normal. This form holds
   spheres, cylinders and circles exactly. An arc has only the first side. */
typedef struct {
  Place corner;    /* side i runs from corner i to the next */
  Place bulges[2]; /* B's coefficients of l[i]^2 l[next] and l[i] l[next]^2 */
  double turn;     /* 1 - cos of the angle between the normals at its ends */
} BentSide;

/* A bent triangle's point and its derivatives by l[1] and l[2]. A `Place` follows the sides: the
   coefficient of l[0] l[1] l[2], or the end of an arc. */
static void evaluate_bent(const BentSide *sides, int count, const double *parameters,
                          Place result[3]) {
  const double second = count == 3 ? parameters[1] : 0;
  const double l[3] = {1 - parameters[0] - second, parameters[0], second};
  Place cubic = {{0}}, slopes[3] = {{{0}}};
  double square = 1, square_slopes[3] = {0};
  for (int i = 0; i < count; ++i) {
    const int j = (i + 1) % 3;
    const Place *bulges = sides[i].bulges;
    const Place mean = along(scaled(l[i], bulges[0]), l[j], bulges[1]);
    cubic = along(cubic, l[i] * l[j], mean), square -= 2 * l[i] * l[j] * sides[i].turn;
    slopes[i] = along(along(slopes[i], l[j], mean), l[i] * l[j], bulges[0]);
    slopes[j] = along(along(slopes[j], l[i], mean), l[i] * l[j], bulges[1]);
    square_slopes[i] -= 2 * l[j] * sides[i].turn, square_slopes[j] -= 2 * l[i] * sides[i].turn;
  }
  if (count == 3) {
    cubic = along(cubic, l[0] * l[1] * l[2], sides[3].corner);
    for (int i = 0; i < 3; ++i)
      slopes[i] = along(slopes[i], l[(i + 1) % 3] * l[(i + 2) % 3], sides[3].corner);
  }
  const double length = sqrt(fmax(square, 0.01)), factor = 2 / (length + length * length);
  const double rate = -factor * factor * (1 + 2 * length) / (4 * length);
  result[0] = along(sides[0].corner, factor, cubic), result[2] = (Place){{0}};
  for (int i = 1; i < (count == 3 ? 3 : 2); ++i) {
    const Place span = minus(sides[i].corner, sides[0].corner);
    result[0] = along(result[0], l[i], span);
    result[i] = along(along(span, factor, minus(slopes[i], slopes[0])),
                      rate * (square_slopes[i] - square_slopes[0]), cubic);
  }
}

typedef struct {
  int degrees[2], counts[2];
  const double *knots[2];
  const double (*poles)[4]; /* times their weights, and the weights */
  const BentSide *sides;    /* or else these, if there are any */
  int num_sides;
} Spline;

/* A spline's point, and its derivatives by both parameters. */
static void evaluate_spline(const Spline *s, const double *parameters, Place result[3]) {
  if (s->num_sides) {
    evaluate_bent(s->sides, s->num_sides, parameters, result);
    return;
  }
  double values[2][MAX_ORDER], slopes[2][MAX_ORDER], sums[3][4] = {{0}};
  int first[2];
  for (int d = 0; d < 2; ++d)
    first[d] =
        b_splines(s->knots[d], s->degrees[d], s->counts[d], parameters[d], values[d], slopes[d]);
  for (int i = 0; i <= s->degrees[0]; ++i) {
    const double (*poles)[4] = s->poles + (int64_t)(first[0] + i) * s->counts[1] + first[1];
    double value[4] = {0}, slope[4] = {0};
    for (int j = 0; j <= s->degrees[1]; ++j)
      for (int a = 0; a < 4; ++a)
        value[a] += values[1][j] * poles[j][a], slope[a] += slopes[1][j] * poles[j][a];
    for (int a = 0; a < 4; ++a) {
      sums[0][a] += values[0][i] * value[a], sums[1][a] += slopes[0][i] * value[a];
      sums[2][a] += values[0][i] * slope[a];
    }
  }
  for (int a = 0; a < 3; ++a) {
    result[0].at[a] = sums[0][a] / sums[0][3];
    for (int d = 1; d < 3; ++d)
      result[d].at[a] = (sums[d][a] - result[0].at[a] * sums[d][3]) / sums[0][3];
  }
}

/* Keeps a parameter within a quarter of a span from the knots, where the spline is still tame. */
static double within_reach(const Spline *s, int d, double t) {
  const double *low = s->knots[d] + s->degrees[d], *high = s->knots[d] + s->counts[d];
  return fmin(fmax(t, low[0] - (low[1] - low[0]) / 4), high[0] + (high[0] - high[-1]) / 4);
}

/* Gauss and Newton's method from a guess, until a step is shorter than `accuracy`. */
static Foot foot_on_spline(const CarrierRow *row, const double *numbers, Place x,
                           const double *guess, double accuracy) {
  Spline s = {{row->degrees[0], row->degrees[1]}, {row->counts[0], row->counts[1]}, {numbers}};
  s.knots[1] = numbers + s.counts[0] + s.degrees[0] + 1;
  s.poles = (const double (*)[4])(s.knots[1] + s.counts[1] + s.degrees[1] + 1);
  static const double ends[] = {0, 1};
  if (row->kind >= BENT_TRIANGLE)
    s = (Spline){{0, 0}, {1, 1}, {ends, ends}, NULL, (BentSide *)numbers, row->kind == ARC ? 1 : 3};
  double t[2] = {within_reach(&s, 0, guess[0]), within_reach(&s, 1, guess[1])};
  Place at[3], next[3];
  evaluate_spline(&s, t, at);
  for (int step = 0; step < NEWTON_STEPS; ++step) {
    const Place rest = minus(x, at[0]);
    const double uu = squared(at[1]), uv = dot(at[1].at, at[2].at), vv = squared(at[2]);
    const double ru = dot(rest.at, at[1].at), rv = dot(rest.at, at[2].at);
    const double determinant = uu * vv - uv * uv;
    double change[2] = {0, 0};
    if (determinant > 1e-14 * uu * vv && determinant > 0)
      change[0] = (vv * ru - uv * rv) / determinant, change[1] = (uu * rv - uv * ru) / determinant;
    else if (uu + vv > 0) /* a curve, or a pole of a surface */
      change[0] = ru / (uu + vv), change[1] = rv / (uu + vv);
    for (int d = 0; d < 2; ++d) { /* at the end of one parameter's reach, the other goes on alone */
      const double reached = within_reach(&s, d, t[d] + change[d]), own = d ? uu : vv;
      if (reached == t[d] && change[d] != 0 && own > 0)
        change[1 - d] = (d ? ru : rv) / own, change[d] = 0;
    }
    double length = sqrt(squared(along(scaled(change[0], at[1]), change[1], at[2]))), tried[2];
    for (double share = 1; length > accuracy; share /= 2, length /= 2) {
      for (int d = 0; d < 2; ++d)
        tried[d] = within_reach(&s, d, t[d] + share * change[d]);
      evaluate_spline(&s, tried, next);
      /* Close to the foot, rounding hides what a step gains. */
      if (sqrt(squared(minus(x, next[0]))) <= sqrt(squared(rest)) + accuracy)
        break;
    }
    if (!(length > accuracy) || (tried[0] == t[0] && tried[1] == t[1]))
      break;
    memcpy(t, tried, sizeof t), memcpy(at, next, sizeof at);
  }
  const int is_surface = row->kind == SPLINE || row->kind == BENT_TRIANGLE;
  return (Foot){at[0], unit(is_surface ? cross(at[1], at[2]) : at[1]), {t[0], t[1]}};
}

static Foot foot_on(const Carriers *carriers, int number, Place x, const double *guess,
                    double accuracy) {
  const CarrierRow *row = carriers->rows + number;
  const double *numbers = carriers->numbers + row->start;
  return row->kind == SPLINE || row->kind >= SPLINE_CURVE
             ? foot_on_spline(row, numbers, x, guess, accuracy)
             : foot_on_analytic(row->kind, (const Analytic *)numbers, x);
}

/* Arrays: the carriers' rows and numbers; the accuracy; and for each point its carrier, its
   coordinates and a guess of its parameters. Table: the feet. */
ROUTINE(find_feet) {
  const Carriers carriers = {arrays[0], arrays[1]};
  const int32_t *numbers = arrays[3];
  const Place *x = arrays[4];
  const double (*guesses)[2] = arrays[5];
  reserve(tables, count * sizeof(Foot));
  for (int64_t i = 0; i < count; ++i)
    *APPEND(arena, tables, Foot) =
        foot_on(&carriers, numbers[i], x[i], guesses[i], *(double *)arrays[2]);
}
