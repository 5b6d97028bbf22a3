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
static inline double film_far(double t, Point d, const double *c)
{
    double square = dot(d, d), r = sqrt(square), R = sqrt(square + t * t);
    double along = (c[0] * d.x * d.x + c[1] * d.y * d.y + 2 * c[3] * d.x * d.y) / square;
    double value = 2 * (log1p((t + t * t / (r + R)) / r) / t - 1 / (r + R));
    return value + (along / R - (c[0] + c[1] - along) / (r + R)) / square;
}

/* Primitives in s along a line at the distance d > 0, where r^2 = d^2 + s^2. */
typedef struct {
    double of_asinh; /* asinh(t/r) */
    double of_gap;   /* r - R */
    double of_ratio; /* d (R - t) / r^2 */
    double radial;   /* of s (t asinh(t/r) + r - R) */
} Primitives;

static Primitives primitives(double t, double d, double s)
{
    double r = hypot(d, s), R = hypot(r, t), D = hypot(d, t), gap = -t * t / (r + R), rise = r * r / (R + t);
    double across = asinh(t / r), along = asinh(s / D);
    /* asinh(s/d) - asinh(s/D) and atan(st/dR) - atan(s/d), without their cancellation */
    double lag = asinh(-s * gap / (d * D)), turn = -atan2(s * d * rise, d * d * R + s * s * t);
    return (Primitives){
        s * across + t * along - d * atan2(s * t, d * R),
        (s * gap + d * d * lag - t * t * along) / 2,
        d * along + t * turn,
        t * r * r * across / 2 + t * t * rise / 6 + r * r * gap / 3,
    };
}

/* The mean of K over an element, in closed form. For a triangle, Gauss's theorem leaves its three edges. */
static double film_potential(double t, const Element *e, Point x)
{
    double sum = 0;
    for (int k = 0; k < (is_ramp(e) ? 1 : 3); k++) {
        Point from = sub(e->corner[k], x), along = mul(1 / e->edge[k], sub(e->corner[(k + 1) % 3], e->corner[k]));
        double start = dot(from, along), end = start + e->edge[k];
        double d = fmax(fabs(cross(from, along).z), 1e-14 * e->edge[k]);
        Primitives a = primitives(t, d, start), b = primitives(t, d, end);
        double of_asinh = t * (b.of_asinh - a.of_asinh), of_gap = b.of_gap - a.of_gap;
        if (is_ramp(e)) return 4 * (end * (of_asinh + of_gap) - b.radial + a.radial) / (e->edge[0] * e->edge[0] * t * t);
        sum += copysign(1, dot(from, e->outward[k])) *
               (d * (of_asinh / 2 + of_gap / 3) + t * t * (b.of_ratio - a.of_ratio) / 6);
    }
    return 2 * sum / (t * t * e->area);
}

static const double GAUSS_NODES[] = {0.0337652428984240, 0.1693953067668678, 0.3806904069584015,
                                     0.6193095930415985, 0.8306046932331322, 0.9662347571015760};
static const double GAUSS_WEIGHTS[] = {0.0856622461895852, 0.1803807865240693, 0.2339569672863455,
                                       0.2339569672863455, 0.1803807865240693, 0.0856622461895852};

/* The part of a ramp from u to v, against b. It is halved near b's corners, where the potential is not smooth. */
static double over_ramp(double t, const Element *ramp, const Element *b, double u, double v, int depth)
{
    Point along = sub(ramp->corner[1], ramp->corner[0]), middle = add(ramp->corner[0], mul((u + v) / 2, along));
    double nearest = INFINITY, sum = 0;
    for (int k = 0; k < 3; k++) nearest = fmin(nearest, norm(sub(middle, b->corner[k])));
    if (depth > 0 && nearest < 0.7 * (v - u) * ramp->edge[0])
        return over_ramp(t, ramp, b, u, (u + v) / 2, depth - 1) + over_ramp(t, ramp, b, (u + v) / 2, v, depth - 1);
    for (int k = 0; k < 6; k++) {
        double s = u + (v - u) * GAUSS_NODES[k];
        sum += GAUSS_WEIGHTS[k] * 2 * (1 - s) * film_potential(t, b, add(ramp->corner[0], mul(s, along)));
    }
    return (v - u) * sum;
}

/* For triangles that may touch: Gauss's rule on a collapsed square, with the points drawn toward the edges. */
static double over_touching(double t, const Element *a, const Element *b)
{
    double sum = 0, s[6], w[6];
    for (int k = 0; k < 6; k++) {
        double u = GAUSS_NODES[k];
        s[k] = u * u * (3 - 2 * u);
        w[k] = GAUSS_WEIGHTS[k] * 6 * u * (1 - u);
    }
    for (int i = 0; i < 6; i++)
        for (int j = 0; j < 6; j++) {
            Point base = add(mul(1 - s[j], a->corner[1]), mul(s[j], a->corner[2]));
            sum += 2 * s[i] * w[i] * w[j] * film_potential(t, b, add(mul(1 - s[i], a->corner[0]), mul(s[i], base)));
        }
    return sum;
}

static double film_near(double t, const Element *a, const Element *b)
{
    if (is_ramp(a)) return over_ramp(t, a, b, 0, 1, is_ramp(b) ? 10 : 3);
    if (is_ramp(b) || a->radius > b->radius * (1 + 1e-9)) return film_near(t, b, a);
    if (distance_to_edges(b, a->centre) < 1.05 * a->radius) return over_touching(t, a, b);
    double sum = 0;
    for (int k = 0; k < 7; k++) sum += radon_weight(k) * film_potential(t, b, radon_point(a->corner, a->centre, k));
    return sum;
}
