"""The default: BDF2 where the motion is rough, and a sharper second-order formula where it is smooth.

The mean of BDF2 and BDF3 is still A-stable, as the stiff exchange needs at low damping. It has half of BDF2's error
in the phase, and their errors in the amplitude cancel. The explicit terms are then extrapolated through three or four
levels, so that they add no error of the second order.
"""

from itertools import zip_longest

from fe_ll.schemes import bdf, weights
from fe_ll.schemes.method import Advance, Formula, Levels, Method, StepOptions, recent_steps


def advance(setting: StepOptions, levels: Levels, dt: float, t: float) -> Advance:
    """One step, which extrapolates through as many levels as the stepper has chosen."""
    if setting.reach == 2:
        return bdf.advance(2, setting, levels, dt, t)
    (shift_2, past_2), (shift_3, past_3) = (weights.backward_difference(recent_steps(levels, dt, k)) for k in (2, 3))
    past = tuple((a + b) / 2 for a, b in zip_longest(past_2, past_3, fillvalue=0.0))
    explicit = weights.extrapolation(recent_steps(levels, dt, setting.reach))
    return bdf.predict_and_correct(Formula((shift_2 + shift_3) / 2, past, explicit, (1.0,)), setting, levels, dt, t)


METHODS = {"auto": Method(2, advance, levels=2, reaches=(2, 3, 4))}
