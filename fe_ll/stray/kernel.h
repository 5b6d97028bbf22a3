/* An entry of the matrix: for a surface or a film, in open space or with all periodic images. */

typedef struct {
    double thickness; /* 0 for a surface */
    double reach;     /* two elements are near within this times the sum of their radii */
    Lattice lattice;
    const Row *table;
} Kernel;

static inline double far_image(const Kernel *K, Point d, const double *moments)
{
    return K->thickness ? film_far(K->thickness, d, moments) : surface_far(d, moments);
}

static inline double far_images_but_nearest(const Kernel *K, Point d, const double *c)
{
    if (!K->lattice.count) return 0;
    Row r = other_images(&K->lattice, K->table, d);
    return r[0] + (c[0] * r[1] + c[1] * r[2] + c[2] * r[3]) / 2 + c[3] * r[4] + c[4] * r[5] + c[5] * r[6];
}

static inline double far_entry(const Kernel *K, const Element *a, const Element *b)
{
    double moments[6];
    for (int j = 0; j < 6; j++) moments[j] = a->moment[j] + b->moment[j];
    Point d = sub(a->centre, b->centre);
    d = add(d, wrapping(&K->lattice, d));
    return far_image(K, d, moments) + far_images_but_nearest(K, d, moments);
}

static double near_image(const Kernel *K, Element a, const Element *b, Point shift)
{
    a.centre = add(a.centre, shift);
    for (int k = 0; k < 3; k++) a.corner[k] = add(a.corner[k], shift);
    return K->thickness ? film_near(K->thickness, &a, b) : surface_near(&a, b);
}

/* The table holds every image but the nearest as if it were far. Those that are near are put right. */
static double entry(const Kernel *K, const Element *a, const Element *b)
{
    double moments[6], reach = K->reach * (a->radius + b->radius);
    for (int j = 0; j < 6; j++) moments[j] = a->moment[j] + b->moment[j];
    Point apart = sub(a->centre, b->centre), wrap = wrapping(&K->lattice, apart), d = add(apart, wrap), shift;
    double sum = norm(d) > reach ? far_image(K, d, moments) : near_image(K, *a, b, wrap);
    if (!K->lattice.count) return sum;
    for (Walk walk = images_near(&K->lattice, d, reach); next_image(&K->lattice, &walk, &shift);)
        if (dot(shift, shift) > 0 && norm(add(d, shift)) <= reach)
            sum += near_image(K, *a, b, add(wrap, shift)) - far_image(K, add(d, shift), moments);
    return sum + far_images_but_nearest(K, d, moments);
}
