/* The coupling between two sublattices, in one pass over the rows. coupling.py has the energy. */

/* Gives each row's field, and its share of the energy above the lowest. Returns the sum of those shares.
 * `of_gradients` is -M^-1 K m, with A12 in K. A row feels that of its partner. */
EXPORT double pull(long n, const long partners[n], const double signs[n], const double springs[n], const double mass[n],
                   const double m[3 * n], OPTIONAL const double of_gradients[3 * n], double field[restrict 3 * n],
                   double shares[restrict n])
{
    long double energy = 0;
    for (long i = 0; i < n; i++) {
        long partner = partners[i];
        double inverse_mass = 1 / mass[i];
        double share = 0;
        for (int a = 0; a < 3; a++) {
            double gap = m[3 * i + a] - signs[i] * m[3 * partner + a];
            double from_partner = of_gradients ? mass[partner] * of_gradients[3 * partner + a] : 0;
            field[3 * i + a] = (from_partner - springs[i] * gap) * inverse_mass;
            share += springs[i] * gap * gap / 4 - m[3 * i + a] * from_partner / 2;
        }
        shares[i] = share;
        energy += share;
    }
    return energy;
}
