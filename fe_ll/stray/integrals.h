/* The mean of 1 / |x - y| over two triangles. */
#include <string.h>

typedef struct { double x, y, z; } Point;
static inline Point sub(Point a, Point b) { return (Point){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline Point add(Point a, Point b) { return (Point){a.x + b.x, a.y + b.y, a.z + b.z}; }
static inline Point mul(double s, Point a) { return (Point){s * a.x, s * a.y, s * a.z}; }
static inline double dot(Point a, Point b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double norm(Point a) { return sqrt(dot(a, a)); }
static inline Point cross(Point a, Point b)
{
    return (Point){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

typedef struct {
    Point corner[3], outward[3], normal, centre;
    double edge[3], area, radius, moment[6]; /* the covariance: xx yy zz xy xz yz */
} Element;

static Element triangle_from(const Point *c)
{
    Element t = {.corner = {c[0], c[1], c[2]}, .centre = mul(1.0 / 3, add(add(c[0], c[1]), c[2]))};
    Point n = cross(sub(c[1], c[0]), sub(c[2], c[0]));
    t.area = norm(n) / 2, t.normal = mul(1 / norm(n), n);
    for (int k = 0; k < 3; k++) {
        Point along = sub(c[(k + 1) % 3], c[k]), d = sub(c[k], t.centre);
        t.edge[k] = norm(along), t.outward[k] = mul(1 / t.edge[k], cross(along, t.normal));
        t.radius = larger(t.radius, norm(d));
        double products[6] = {d.x * d.x, d.y * d.y, d.z * d.z, d.x * d.y, d.x * d.z, d.y * d.z};
        for (int j = 0; j < 6; j++) t.moment[j] += products[j] / 12;
    }
    return t;
}

/* The points of a rule, and their weights. It is filled up to whole vectors. */
#define MOST_POINTS 40
typedef struct { int count; double x[MOST_POINTS], y[MOST_POINTS], z[MOST_POINTS], weight[MOST_POINTS]; } Rule;

static inline void add_point(Rule *rule, double weight, Point p)
{
    int k = rule->count++;
    rule->x[k] = p.x, rule->y[k] = p.y, rule->z[k] = p.z, rule->weight[k] = weight;
}

static inline void fill_up(Rule *rule)
{
    while (rule->count % 8) add_point(rule, 0, (Point){rule->x[0], rule->y[0], rule->z[0]});
}

static inline double weighted_sum(const Rule *rule, const double *values)
{
    double sum = 0;
    for (int k = 0; k < rule->count; k++) sum += rule->weight[k] * values[k];
    return sum;
}

/* The integral of 1 / |x - y| over y in t, in closed form: a logarithm for each edge, and the solid angle. */
INLINE double potential(const Element *t, Point x)
{
    Point r[3] = {sub(t->corner[0], x), sub(t->corner[1], x), sub(t->corner[2], x)};
    double l[3] = {norm(r[0]), norm(r[1]), norm(r[2])}, sum = 0, height = fabs(dot(r[0], t->normal));
    UNROLLED for (int k = 0; k < 3; k++) {
        double both = l[k] + l[(k + 1) % 3];
        sum += dot(r[k], t->outward[k]) * log_one_plus(2 * t->edge[k] / larger(both - t->edge[k], 1e-15 * both));
    }
    double below = l[0] * l[1] * l[2] + dot(r[0], r[1]) * l[2] + dot(r[0], r[2]) * l[1] + dot(r[1], r[2]) * l[0];
    return sum - 2 * height * angle_of(2 * t->area * height, below);
}

static double potential_by(const Element *element, Rule *rule)
{
    const Element t = *element;
    double values[MOST_POINTS];
    fill_up(rule);
    for (int k = 0; k < rule->count; k++) values[k] = potential(&t, (Point){rule->x[k], rule->y[k], rule->z[k]});
    return weighted_sum(rule, values);
}

/* Far apart: the centres, corrected by the sum c of the second moments. */
INLINE double surface_far(Point d, const double *c)
{
    double inverse = 1 / dot(d, d);
    double along = c[0] * d.x * d.x + c[1] * d.y * d.y + c[2] * d.z * d.z +
                   2 * (c[3] * d.x * d.y + c[4] * d.x * d.z + c[5] * d.y * d.z);
    return sqrt(inverse) * (1 + inverse * (1.5 * along * inverse - 0.5 * (c[0] + c[1] + c[2])));
}

static double distance_to_edges(const Element *t, Point x)
{
    double nearest = INFINITY;
    for (int k = 0; k < 3; k++) {
        Point along = sub(t->corner[(k + 1) % 3], t->corner[k]), r = sub(x, t->corner[k]);
        double s = dot(r, along) / (t->edge[k] * t->edge[k]);
        Point miss = sub(r, mul(s < 0 ? 0 : s > 1 ? 1 : s, along));
        nearest = dot(miss, miss) < nearest ? dot(miss, miss) : nearest;
    }
    return sqrt(nearest);
}

/* Radon's rule of seven points. */
static inline void radon(Rule *rule, const Point *corners, Point centre)
{
    rule->count = 0;
    add_point(rule, 0.225, centre);
    for (int k = 0; k < 6; k++) {
        double root = (k < 3 ? -1 : 1) * sqrt(15.0);
        add_point(rule, (155 + root) / 1200, add(centre, mul((1 - root) / 7, sub(corners[k % 3], centre))));
    }
}

/* The mean of t's potential over (p, q, r), bisecting near t's edges, where it is not smooth. */
static double mean_potential(const Element *t, Point p, Point q, Point r, int depth)
{
    Point c[3] = {p, q, r}, centre = mul(1.0 / 3, add(add(p, q), r));
    int longest = 0;
    double sides[3] = {norm(sub(q, p)), norm(sub(r, q)), norm(sub(p, r))};
    for (int k = 1; k < 3; k++) longest = sides[k] > sides[longest] * (1 + 1e-9) ? k : longest;
    if (depth > 0 && distance_to_edges(t, centre) < 0.61 * sides[longest]) {
        Point a = c[longest], b = c[(longest + 1) % 3], apex = c[(longest + 2) % 3], middle = mul(0.5, add(a, b));
        return (mean_potential(t, a, middle, apex, depth - 1) + mean_potential(t, middle, b, apex, depth - 1)) / 2;
    }
    Rule rule;
    radon(&rule, c, centre);
    return potential_by(t, &rule);
}

/* The mean of t's potential from p to q by Gauss's rule, with the points drawn toward the ends. */
static double mean_on_edge(const Element *t, Point p, Point q)
{
    static const double nodes[] = {0.1252334085114689, 0.3678314989981802, 0.5873179542866175,
                                   0.7699026741943047, 0.9041172563704749, 0.9815606342467192};
    static const double weights[] = {0.2491470458134028, 0.2334925365383548, 0.2031674267230659,
                                     0.1600783285433462, 0.1069393259953184, 0.0471753363865118};
    Point middle = mul(0.5, add(p, q)), half = mul(0.5, sub(q, p));
    Rule rule;
    rule.count = 0;
    for (int k = 0; k < 12; k++) {
        double s = k < 6 ? nodes[k] : -nodes[k - 6];
        add_point(&rule, 0.75 * weights[k % 6] * (1 - s * s), add(middle, mul(s * (3 - s * s) / 2, half)));
    }
    return potential_by(t, &rule);
}

static double surface_near(const Element *a, const Element *b)
{
    /* About a shared corner the integral is homogeneous of degree 3, which reduces it to the two far edges. */
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            if (norm(sub(a->corner[i], b->corner[j])) < 1e-8 * fmin(a->radius, b->radius))
                return 2.0 / 3 * (mean_on_edge(b, a->corner[(i + 1) % 3], a->corner[(i + 2) % 3]) / b->area +
                                  mean_on_edge(a, b->corner[(j + 1) % 3], b->corner[(j + 2) % 3]) / a->area);
    if (a->radius > b->radius * (1 + 1e-9)) return surface_near(b, a);
    return mean_potential(b, a->corner[0], a->corner[1], a->corner[2], 8) / b->area;
}
