"""The table of a second sublattice, as in an antiferromagnet or a ferrimagnet."""

from collections.abc import Mapping, Sequence
from typing import Any

from fe_ll.base.errors import InputError, check_keys, within
from fe_ll.materials.parameters import Parameter

SECOND = "sublattice."  # before a parameter's name, for its value in the second sublattice
COUPLINGS = ("J", "A12")
UNSTABLE = (
    "A12² must be below 4 A₁A₂, where A₁ and A₂ are the A of the two sublattices. Otherwise the energy falls without "
    "limit as the waves get shorter"
)


def check_sublattice(given: Any, parameters: Sequence[str], first_stiffness: Any) -> None:
    """Refuse a faulty table. `parameters` are those of a material."""
    if not isinstance(given, Mapping):
        raise InputError(f"sublattice must be a table, such as {{ J = -1e7 }}, not {given!r}.")
    check_keys("sublattice", given, (*COUPLINGS, *(name for name in parameters if name != "conductivity")))
    with within("sublattice:"):
        constants = {name: Parameter(name, value).constant for name, value in given.items()}
    if constants.get("Ms") == 0:
        return
    if "J" not in given:
        raise InputError("sublattice needs J, in J/m³. Below zero it sets the two sublattices against each other.")
    first = Parameter("A", first_stiffness).constant
    second = constants.get("A", first)
    cross = constants.get("A12")
    if cross and first is not None and second is not None and cross**2 >= 4 * first * second:
        raise InputError(f"sublattice: {UNSTABLE}. Here A12 = {cross:g}, A₁ = {first:g} and A₂ = {second:g}.")


def merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A table of a material's values with some of them changed, also within its sublattice."""
    result = {**table, **changes}
    if isinstance(table.get("sublattice"), Mapping) and isinstance(changes.get("sublattice"), Mapping):
        result["sublattice"] = {**table["sublattice"], **changes["sublattice"]}
    return result
