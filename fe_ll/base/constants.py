"""Physical constants, in SI units."""

import math

MU0 = 4e-7 * math.pi  # T m/A, as it was defined until 2019 and as OOMMF and mumax3 have it
# These are from CODATA 2018.
BOLTZMANN = 1.380649e-23
CHARGE = 1.602176634e-19  # C. Exact in SI
HBAR = 1.054571817e-34  # J s. From the exact h of SI
MAGNETON = 9.2740100783e-24  # Bohr's
