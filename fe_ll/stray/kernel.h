/* The entries of the matrix: for a surface or a film, in open space or with all periodic images. */

typedef struct {
    double thickness; /* 0 for a surface */
    double reach;     /* two elements are near within this times the sum of their radii */
    Lattice lattice;
    const Row *table;
    const Point *corners; /* three for each element. A ramp repeats its second */
    double *centre[3], *moment[6], *radius;
} Kernel;

static Element element_at(const Kernel *K, long i)
{
    const Point *c = K->corners + 3 * i;
    return memcmp(c + 1, c + 2, sizeof(Point)) ? triangle_from(c) : ramp_from(c);
}

/* The summaries are ten numbers for each element: its centre, its second moments and its radius. */
static void point_into(Kernel *K, double *summaries, long count)
{
    for (int j = 0; j < 3; j++) K->centre[j] = summaries + j * count;
    for (int j = 0; j < 6; j++) K->moment[j] = summaries + (3 + j) * count;
    K->radius = summaries + 9 * count;
}

static void fill_summaries(Kernel *K, long count)
{
    for (long i = 0; i < count; i++) {
        Element e = element_at(K, i);
        K->centre[0][i] = e.centre.x;
        K->centre[1][i] = e.centre.y;
        K->centre[2][i] = e.centre.z;
        K->radius[i] = e.radius;
        for (int j = 0; j < 6; j++) K->moment[j][i] = e.moment[j];
    }
}

INLINE Point apart(const Kernel *K, long a, long b)
{
    double *const *c = K->centre;
    return (Point){c[0][a] - c[0][b], c[1][a] - c[1][b], c[2][a] - c[2][b]};
}

typedef struct { double of[6]; } Moments;

INLINE Moments moments_of(const Kernel *K, long a, long b)
{
    Moments sum;
    UNROLLED for (int j = 0; j < 6; j++) sum.of[j] = K->moment[j][a] + K->moment[j][b];
    return sum;
}

static inline double far_image(const Kernel *K, Point d, const double *moments)
{
    return K->thickness ? film_far(K->thickness, d, moments) : surface_far(d, moments);
}

static inline double far_images_but_nearest(const Kernel *K, Point d, const double *c)
{
    Row r = other_images(&K->lattice, K->table, d);
    return r[0] + (c[0] * r[1] + c[1] * r[2] + c[2] * r[3]) / 2 + c[3] * r[4] + c[4] * r[5] + c[5] * r[6];
}

/* The element a against n others from b on, as if all were far. */
static void far_entries(const Kernel *kernel, long a, long b, long n, double *restrict out)
{
    const Kernel copy = *kernel, *K = &copy;
    if (K->lattice.count)
        for (long j = 0; j < n; j++) {
            Point d = add(apart(K, a, b + j), wrapping(&K->lattice, apart(K, a, b + j)));
            Moments c = moments_of(K, a, b + j);
            out[j] = far_image(K, d, c.of) + far_images_but_nearest(K, d, c.of);
        }
    else if (K->thickness)
        for (long j = 0; j < n; j++) out[j] = film_far(K->thickness, apart(K, a, b + j), moments_of(K, a, b + j).of);
    else
        for (long j = 0; j < n; j++) out[j] = surface_far(apart(K, a, b + j), moments_of(K, a, b + j).of);
}

static double near_image(const Kernel *K, Element a, long other, Point shift)
{
    Element b = element_at(K, other);
    a.centre = add(a.centre, shift);
    for (int k = 0; k < 3; k++) a.corner[k] = add(a.corner[k], shift);
    return K->thickness ? film_near(K->thickness, &a, &b) : surface_near(&a, &b);
}

/* The table holds every image but the nearest as if it were far. Those that are near are put right. */
static void entries(const Kernel *K, long a, long first, long n, double *out)
{
    const Element element = element_at(K, a);
    far_entries(K, a, first, n, out);
    for (long b = first; b < first + n; b++, out++) {
        double reach = K->reach * (element.radius + K->radius[b]);
        Point wrap = wrapping(&K->lattice, apart(K, a, b)), d = add(apart(K, a, b), wrap), shift;
        int is_near = dot(d, d) <= reach * reach;
        if (is_near) *out = near_image(K, element, b, wrap);
        if (!K->lattice.count) continue;
        Moments c = moments_of(K, a, b);
        if (is_near) *out += far_images_but_nearest(K, d, c.of);
        for (Walk walk = images_near(&K->lattice, d, reach); next_image(&K->lattice, &walk, &shift);)
            if (dot(shift, shift) > 0 && norm(add(d, shift)) <= reach)
                *out += near_image(K, element, b, add(wrap, shift)) - far_image(K, add(d, shift), c.of);
    }
}
