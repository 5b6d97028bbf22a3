/* From a film's m to the charges on its elements, and from their potentials back to the field.
 *
 * Each node has an entry for each element round it: the integral there of the slope of Ms times its hat function.
 * An element has four numbers: div M, dMz/dx, dMz/dy, and one that fills the vector.
 */

EXPORT void add_charges(long nodes, long entries, long elements, const int start[nodes + 1], const int element[entries],
                        const double slope[2 * entries], const double m[3 * nodes], double charges[restrict 4 * elements])
{
    for (long i = 0; i < nodes; i++, m += 3)
        for (long e = start[i]; e < start[i + 1]; e++) {
            READ_AHEAD(slope + 2 * e);
            double *charge = charges + 4 * (long)element[e];
            charge[0] += slope[2 * e] * m[0] + slope[2 * e + 1] * m[1];
            charge[1] += slope[2 * e] * m[2];
            charge[2] += slope[2 * e + 1] * m[2];
        }
}

/* The transpose, times a scale for each node. The slopes of Mz enter the energy with the opposite sign. */
EXPORT void field_of(long nodes, long entries, long elements, const int start[nodes + 1], const int element[entries],
                     const double slope[2 * entries], const double potentials[4 * elements], const double scale[nodes],
                     double field[restrict 3 * nodes])
{
    for (long i = 0; i < nodes; i++) {
        double x = 0;
        double y = 0;
        double z = 0;
        for (long e = start[i]; e < start[i + 1]; e++) {
            READ_AHEAD(slope + 2 * e);
            const double *potential = potentials + 4 * (long)element[e];
            x += slope[2 * e] * potential[0];
            y += slope[2 * e + 1] * potential[0];
            z -= slope[2 * e] * potential[1] + slope[2 * e + 1] * potential[2];
        }
        field[3 * i] = scale[i] * x;
        field[3 * i + 1] = scale[i] * y;
        field[3 * i + 2] = scale[i] * z;
    }
}
