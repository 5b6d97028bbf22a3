/* The mean of 1 / |x - y| over two elements of a film, each drawn out through its thickness t.
 *
 * An element is a triangle, or a ramp: an edge whose charge falls linearly from its first corner to zero at its second.
 * At a distance r in the plane, with R^2 = r^2 + t^2, the mean through the film is K = 2 (t asinh(t/r) + r - R) / t^2.
 */

static Element ramp_from(const Point *c)
{
    Point along = sub(c[1], c[0]);
    Element e = {.corner = {c[0], c[1], c[1]}, .centre = add(c[0], mul(1.0 / 3, along)), .edge = {norm(along)}};
    e.radius = 2.0 / 3 * e.edge[0];
    e.moment[0] = along.x * along.x / 18;
    e.moment[1] = along.y * along.y / 18;
    e.moment[3] = along.x * along.y / 18;
    return e;
}

static inline int is_ramp(const Element *e) { return e->area == 0; }

/* Far apart: K at the centres, corrected by the second moments c. */
INLINE double film_far(double t, Point d, const double *c)
{
    double square = dot(d, d), r = sqrt(square), R = sqrt(square + t * t);
    double along = (c[0] * d.x * d.x + c[1] * d.y * d.y + 2 * c[3] * d.x * d.y) / square;
    double value = 2 * (asinh_of(t, r, R) / t - 1 / (r + R));
    return value + (along / R - (c[0] + c[1] - along) / (r + R)) / square;
}

/* Primitives in s along a line at the distance d > 0, where r^2 = d^2 + s^2. */
typedef struct {
    double of_asinh; /* asinh(t/r) */
    double of_gap;   /* r - R */
    double of_ratio; /* d (R - t) / r^2 */
    double radial;   /* of s (t asinh(t/r) + r - R) */
} Primitives;

INLINE Primitives primitives(double t, double d, double s)
{
    double r = sqrt(d * d + s * s), R = sqrt(d * d + s * s + t * t), D = sqrt(d * d + t * t);
    double gap = -t * t / (r + R), rise = r * r / (R + t), across = asinh_of(t, r, R), along = asinh_of(s, D, R);
    /* asinh(s/d) - asinh(s/D) and atan(st/dR) - atan(s/d), without their cancellation */
    double lag = asinh_of(-s * gap, d * D, sqrt(s * s * gap * gap + d * d * D * D));
    double turn = -angle_of(s * d * rise, d * d * R + s * s * t);
    return (Primitives){
        s * across + t * along - d * angle_of(s * t, d * R),
        (s * gap + d * d * lag - t * t * along) / 2,
        d * along + t * turn,
        t * r * r * across / 2 + t * t * rise / 6 + r * r * gap / 3,
    };
}

/* The part of one edge in the mean of K over an element, at x. A triangle's is by Gauss's theorem. */
INLINE double edge_share(const int of_ramp, double t, Point corner, Point along, double length, Point outward, Point x)
{
    Point from = sub(corner, x);
    double start = dot(from, along), end = start + length, d = larger(fabs(cross(from, along).z), 1e-14 * length);
    Primitives a = primitives(t, d, start), b = primitives(t, d, end);
    double of_asinh = t * (b.of_asinh - a.of_asinh), of_gap = b.of_gap - a.of_gap;
    if (of_ramp) return end * (of_asinh + of_gap) - b.radial + a.radial;
    return copysign(1, dot(from, outward)) * (d * (of_asinh / 2 + of_gap / 3) + t * t * (b.of_ratio - a.of_ratio) / 6);
}

/* The mean of K over an element, in closed form, and summed by a rule over x. */
static double film_potential(double t, const Element *e, Rule *rule)
{
    double values[MOST_POINTS], sum = 0;
    fill_up(rule);
    for (int k = 0; k < (is_ramp(e) ? 1 : 3); k++) {
        const double length = e->edge[k], *x = rule->x, *y = rule->y;
        const Point corner = e->corner[k], along = mul(1 / length, sub(e->corner[(k + 1) % 3], corner)), out = e->outward[k];
        if (is_ramp(e))
            for (int j = 0; j < rule->count; j++) values[j] = edge_share(1, t, corner, along, length, out, (Point){x[j], y[j]});
        else
            for (int j = 0; j < rule->count; j++) values[j] = edge_share(0, t, corner, along, length, out, (Point){x[j], y[j]});
        sum += weighted_sum(rule, values);
    }
    return sum / (t * t) * (is_ramp(e) ? 4 / (e->edge[0] * e->edge[0]) : 2 / e->area);
}

static const double GAUSS_NODES[] = {0.0337652428984240, 0.1693953067668678, 0.3806904069584015,
                                     0.6193095930415985, 0.8306046932331322, 0.9662347571015760};
static const double GAUSS_WEIGHTS[] = {0.0856622461895852, 0.1803807865240693, 0.2339569672863455,
                                       0.2339569672863455, 0.1803807865240693, 0.0856622461895852};

/* The part of a ramp from u to v, against b. It is halved near b's corners, where the potential is not smooth. */
static double over_ramp(double t, const Element *ramp, const Element *b, double u, double v, int depth)
{
    Point along = sub(ramp->corner[1], ramp->corner[0]), middle = add(ramp->corner[0], mul((u + v) / 2, along));
    double nearest = INFINITY;
    for (int k = 0; k < 3; k++) nearest = fmin(nearest, norm(sub(middle, b->corner[k])));
    if (depth > 0 && nearest < 0.7 * (v - u) * ramp->edge[0])
        return over_ramp(t, ramp, b, u, (u + v) / 2, depth - 1) + over_ramp(t, ramp, b, (u + v) / 2, v, depth - 1);
    Rule rule;
    rule.count = 0;
    for (int k = 0; k < 6; k++) {
        double s = u + (v - u) * GAUSS_NODES[k];
        add_point(&rule, GAUSS_WEIGHTS[k] * 2 * (1 - s), add(ramp->corner[0], mul(s, along)));
    }
    return (v - u) * film_potential(t, b, &rule);
}

/* For triangles that may touch: Gauss's rule on a collapsed square, with the points drawn toward the edges. */
static double over_touching(double t, const Element *a, const Element *b)
{
    Rule rule;
    rule.count = 0;
    double s[6], w[6];
    for (int k = 0; k < 6; k++) {
        double u = GAUSS_NODES[k];
        s[k] = u * u * (3 - 2 * u);
        w[k] = GAUSS_WEIGHTS[k] * 6 * u * (1 - u);
    }
    for (int i = 0; i < 6; i++)
        for (int j = 0; j < 6; j++) {
            Point base = add(mul(1 - s[j], a->corner[1]), mul(s[j], a->corner[2]));
            add_point(&rule, 2 * s[i] * w[i] * w[j], add(mul(1 - s[i], a->corner[0]), mul(s[i], base)));
        }
    return film_potential(t, b, &rule);
}

/* For triangles that lie a little apart: Radon's rule on both. It is five times faster than the closed form on one. */
static double over_separate(double t, const Element *a, const Element *b)
{
    Rule over_a, over_b;
    radon(&over_a, a->corner, a->centre);
    radon(&over_b, b->corner, b->centre);
    double squares[52], weights[52], sum = 0;
    for (int i = 0; i < 7; i++)
        for (int j = 0; j < 7; j++) {
            double x = over_a.x[i] - over_b.x[j], y = over_a.y[i] - over_b.y[j];
            squares[7 * i + j] = x * x + y * y;
            weights[7 * i + j] = over_a.weight[i] * over_b.weight[j];
        }
    for (int k = 49; k < 52; k++) { /* to fill the last vector */
        squares[k] = squares[0];
        weights[k] = 0;
    }
#pragma omp simd reduction(+ : sum)
    for (int k = 0; k < 52; k++) {
        double r = sqrt(squares[k]), R = sqrt(squares[k] + t * t);
        sum += weights[k] * (asinh_of(t, r, R) / t - 1 / (r + R));
    }
    return 2 * sum;
}

/* The mean of K(x - y) s^3 over s from 0 to 1, where x - y is s times a vector of the length r. */
INLINE double towards_corner(double t, double r)
{
    const double R = sqrt(r * r + t * t);
    return asinh_of(t, r, R) / (2 * t) - 0.4 / (R + r) + (R + 2 * t) / (30 * (R + t) * (R + t));
}

/* The mean of that over the edge from p to q and over the triangle e, by Gauss's rule and Radon's. */
static double over_edge_and_triangle(double t, Point p, Point q, const Element *e)
{
    static const double nodes[] = {0.0694318442029737, 0.3300094782075719, 0.6699905217924281, 0.9305681557970263};
    static const double weights[] = {0.1739274225687269, 0.3260725774312731, 0.3260725774312731, 0.1739274225687269};
    Rule rule;
    radon(&rule, e->corner, e->centre);
    double squares[28];
    double products[28];
    for (int i = 0; i < 7; i++)
        for (int k = 0; k < 4; k++) {
            const double x = p.x + nodes[k] * (q.x - p.x) - rule.x[i];
            const double y = p.y + nodes[k] * (q.y - p.y) - rule.y[i];
            squares[4 * i + k] = x * x + y * y;
            products[4 * i + k] = rule.weight[i] * weights[k];
        }
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int k = 0; k < 28; k++) sum += products[k] * towards_corner(t, sqrt(squares[k]));
    return sum;
}

/* Whether the edge from p to q lies far enough from the triangle e for those rules. */
static int is_clear_of(Point p, Point q, const Element *e)
{
    const Point middle = mul(0.5, add(p, q));
    const double nearest = smaller(smaller(distance_to_edges(e, p), distance_to_edges(e, q)), distance_to_edges(e, middle));
    return nearest > 0.9 * e->radius && nearest > 0.45 * norm(sub(q, p));
}

/* For triangles with a corner in common. Each pair of their points is a pair with one point on the edge opposite that
 * corner, shrunk towards it. The shrinking is integrated in closed form, and what is left is smooth, unless that edge
 * comes near the other triangle. Returns 0 if it does, or if there is no such corner. */
static double over_common_corner(double t, const Element *a, const Element *b)
{
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            const Point between = sub(a->corner[i], b->corner[j]);
            if (dot(between, between) > 1e-16 * a->radius * a->radius) continue;
            const Point a1 = a->corner[(i + 1) % 3];
            const Point a2 = a->corner[(i + 2) % 3];
            const Point b1 = b->corner[(j + 1) % 3];
            const Point b2 = b->corner[(j + 2) % 3];
            if (!is_clear_of(a1, a2, b) || !is_clear_of(b1, b2, a)) return 0;
            return 2 * (over_edge_and_triangle(t, a1, a2, b) + over_edge_and_triangle(t, b1, b2, a));
        }
    return 0;
}

static double film_near(double t, const Element *a, const Element *b)
{
    if (is_ramp(a)) return over_ramp(t, a, b, 0, 1, is_ramp(b) ? 10 : 3);
    if (is_ramp(b) || a->radius > b->radius * (1 + 1e-9)) return film_near(t, b, a);
    /* From this distance on, the rule is as good on the larger triangle as it is further in on the smaller. */
    if (norm(sub(a->centre, b->centre)) > a->radius + 1.6 * b->radius) return over_separate(t, a, b);
    const double by_corner = over_common_corner(t, a, b);
    if (by_corner) return by_corner;
    if (distance_to_edges(b, a->centre) < 1.05 * a->radius) return over_touching(t, a, b);
    Rule rule;
    radon(&rule, a->corner, a->centre);
    return film_potential(t, b, &rule);
}
