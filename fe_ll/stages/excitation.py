"""What drives an `evolve` stage beside its field: torques, a current and heat."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from fe_ll.base.errors import InputError, check_seed, warn, within
from fe_ll.physics.drives import noise, torques
from fe_ll.physics.drives.current import Current
from fe_ll.physics.equation import DiscreteEquation
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.sampling import check_drive, padded, sample
from fe_ll.schemes.control import DEFAULT_TOLERANCE
from fe_ll.schemes.scheme import Scheme
from fe_ll.schemes.survey import Survey
from fe_ll.stages.stage import MAX_STEPS, Context

_MOST_SAMPLES = 100  # of the drives, to choose the step by


class Excited(Protocol):
    """The keys of an `evolve` stage that matter here. Its torques are read by the names in `TORQUES`."""

    @property
    def duration(self) -> float: ...

    @property
    def dt(self) -> float | None: ...

    @property
    def dt_min(self) -> float | None: ...

    @property
    def dt_max(self) -> float | None: ...

    @property
    def tolerance(self) -> float | None: ...

    @property
    def control(self) -> str | None: ...

    @property
    def current(self) -> Any: ...

    @property
    def temperature(self) -> Any: ...

    @property
    def seed(self) -> int | None: ...


def is_warm(stage: Excited) -> bool:
    return stage.temperature is not None and not (isinstance(stage.temperature, int | float) and stage.temperature == 0)


def check_keys(stage: Excited) -> None:
    """Refuse torques, a current or a temperature that are wrong in themselves."""
    found = torques.torques_of(stage)
    if stage.current is None:
        for name, torque in found:
            if name != "torques" and torque.j is None:  # type: ignore[attr-defined]
                raise InputError(f"{name} needs j, or a current for the stage.")
    else:
        torques.made("current", Current, stage.current)
    if stage.temperature is not None:
        check_drive("temperature", padded("temperature", stage.temperature))
        if isinstance(stage.temperature, int | float) and stage.temperature < 0:
            raise InputError(f"temperature is in kelvin, so it cannot be {stage.temperature}.")
    if stage.seed is not None:
        check_seed(stage.seed, below=2**63)
        if stage.temperature is None:
            raise InputError("seed belongs to the noise, so it needs a temperature.")
    is_controlled = stage.tolerance not in (None, DEFAULT_TOLERANCE["error"]) or stage.control == "xi" or stage.dt_min
    if is_warm(stage) and is_controlled:
        raise InputError(
            "Under noise no error controls the step, as that would bias the result. Leave out tolerance, control and "
            "dt_min. For shorter steps give dt or dt_max."
        )


def check_combination(stage: Excited, model: Model, scheme: Scheme) -> None:
    """Refuse those that the model or the scheme cannot go with."""
    for key in (*torques.TORQUES, "torques", "current", "temperature"):
        if getattr(stage, key) is not None and not isinstance(model, Magnet):
            raise InputError(f"{key} needs a material. The dimensionless equation has exchange alone.")
    if is_warm(stage) and (scheme.name not in ("auto", "cn") or scheme != Scheme(scheme.name, energy=scheme.energy)):
        raise InputError(
            "Under noise the steps are Crank-Nicolson's, as other schemes cool or heat the short waves. "
            "Leave the scheme at its default."
        )


def equation_of(stage: Excited, context: Context) -> DiscreteEquation:
    """The context's equation with the stage's current, torques and temperature."""
    equation = context.equation
    t = context.t0
    if stage.current is not None:
        current = torques.made("current", Current, stage.current)
        with within("current:"):
            equation = context.flow_of(current).added_to(equation, t)
    found = torques.torques_of(stage)
    if found:
        equation = torques.with_torques(equation, found, t)
    if not is_warm(stage):
        return equation
    if equation.space.mesh.dimension < 3 and not equation.thickness:
        raise InputError("Noise needs the volume of each node, and so a 3D mesh or a film with a thickness.")
    heat = sample("temperature", padded("temperature", stage.temperature), equation.space, t, equation.travel)
    return replace(equation, temperature=heat, other_drives=(*equation.other_drives, *filter(None, [heat.drive])))


def noise_interval(stage: Excited, equation: DiscreteEquation, t0: float, found: Survey) -> float:
    """The time for which the thermal field is held, which is also the step."""
    edges = np.array([0, *found.jumps, stage.duration])
    marks = [np.linspace(0, stage.duration, 17), (edges[1:] + edges[:-1]) / 2, found.centres]
    times = np.concatenate([each[:: 1 + len(each) // _MOST_SAMPLES] for each in marks])
    natural = noise.natural_step(equation, (t0 + times).tolist())
    if stage.dt and stage.dt > 4 * natural:
        warn(f"Under this noise dt = {stage.dt:g} may bias the averages. Left out, it would be {natural:.2g}.")
    interval = stage.dt or min(natural, stage.dt_max or natural)
    if stage.duration / interval > MAX_STEPS:
        raise InputError(
            f"Under this noise the steps are {interval:.2g} s, so the stage is past the limit of {MAX_STEPS:,}."
        )
    return interval
