"""Magnets, states and closed forms that several tests share."""

import numpy as np
from support import GAMMA, MU0, TWO_PI

from fe_ll import Material

MS, A = 8e5, 1.3e-11
STIFFNESS = 2 * A / MS  # T m²
HERTZ = GAMMA / TWO_PI  # for each tesla


def kalinikos_slavin(k, thickness, field, is_across):
    p, h = 1 - (1 - np.exp(-k * thickness)) / (k * thickness), field + STIFFNESS * k**2
    return HERTZ * np.sqrt((h + MU0 * MS * (1 - p)) * (h + MU0 * MS * p * is_across))


TWO_MATERIALS = Material(
    8e5,
    1.3e-11,
    0.1,
    Ku=3e5,
    Ku_axis=(1, 2, 2),
    Kc=5e4,
    D_bulk=1e-3,
    D_interface=2e-3,
    regions={
        "right": {"Ms": 1.4e6, "A": 2e-11, "alpha": 0.6, "Ku": -1e5, "Ku_axis": (0, 1, 0), "D_bulk": -1e-3}
        | {"Kc": -2e4, "Kc_axes": ((1, 1, 0), (-1, 1, 0)), "D_interface": 0.0}
    },
)


def texture(x, y, z):
    return np.cos(x / 4), np.sin(x / 4 + y / 5), 0.5 + np.sin(z / 3)


def own_term(m, p):
    return p.by_region({"left": 2e5}, default=-1e5) * m[0] ** 3 + p.A * p.grad(m)[0, 0] ** 2 * m[2] ** 2
