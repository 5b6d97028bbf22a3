"""Layers that each move as one spin, by Gilbert's equation and SciPy. Nothing here comes from fe_ll."""

import numpy as np
from scipy.integrate import solve_ivp

from combined.features import DURATION

GAMMA = 2.211e5 / (4e-7 * np.pi)
HBAR_OVER_E = 1.054571817e-34 / 1.602176634e-19
# The features that this file knows. A case is stripped of the others.
KNOWN = {
    *("rod", "plane", "film", "box", "thin_layers", "stretched_cells", "two_materials", "spacer", "interface"),
    *("uniaxial", "cubic", "evolve", "fixed_step", "crank_nicolson", "type_one", "pulse", "slonczewski", "spin_orbit"),
    *("second_axis", "changing_anisotropy"),
}


def _unit(vector):
    return np.array(vector) / np.linalg.norm(vector)


def final_spins(draft):
    """Of the lower layer and the upper one. The case must have an interface."""
    facts = draft.facts
    height = draft.sides[draft.across] * draft.unit
    thicknesses = [height / 3, height / 3 if "spacer" in draft.names else 2 * height / 3]
    layers = [facts, facts | facts.get("upper", {})]

    def rates(t, flat):
        spins = [_unit(m) for m in flat.reshape(2, 3)]
        found = []
        for k, (m, layer) in enumerate(zip(spins, layers, strict=True)):
            field = _field(m, t, layer, is_lower=k == 0) + facts["J"] / (layer["Ms"] * thicknesses[k]) * spins[1 - k]
            torque = np.cross(m, field)
            found.append(-GAMMA / (1 + layer["alpha"] ** 2) * (torque + layer["alpha"] * np.cross(m, torque)))
        return np.concatenate(found)

    start = np.concatenate([_unit(facts["m"]), _unit(facts["upper m"])])
    return solve_ivp(rates, (0, DURATION), start, rtol=1e-9, atol=1e-11).y[:, -1].reshape(2, 3)


def _field(m, t, layer, is_lower):
    """In tesla, with the torques as fields."""
    field = np.sin(np.pi * t / DURATION) ** 2 * np.array(layer.get("B", [0.0, 0.0, 0.0]))
    if "Ku" in layer:
        axis = _unit(layer["Ku_axis"])
        course = np.cos(np.pi * t / DURATION) if "Ku in time" in layer else 1
        field += 2 * layer["Ku"] * course / layer["Ms"] * (m @ axis) * axis
    if keys := layer.get("anisotropy"):
        axis = _unit(keys["axis"])
        field += 2 * keys["Ku"] / layer["Ms"] * (m @ axis) * axis
    if "Kc" in layer:
        axes = np.array([*layer["Kc_axes"], np.cross(*layer["Kc_axes"])])
        cosines = axes @ m
        field -= 2 * layer["Kc"] / layer["Ms"] * (cosines * (1 - cosines**2)) @ axes
    if is_lower and (keys := layer.get("slonczewski")):
        strength = HBAR_OVER_E * keys["j"] / (layer["Ms"] * keys["thickness"])
        field += strength * keys["P"] / 2 * np.cross(m, _unit(keys["p"]))
    if keys := layer.get("spin_orbit"):
        strength = HBAR_OVER_E * keys["j"] / (2 * layer["Ms"] * keys["thickness"])
        field += strength * (keys["theta_dl"] * np.cross(m, _unit(keys["p"])) + keys["theta_fl"] * _unit(keys["p"]))
    return field
