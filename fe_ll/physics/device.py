"""What a body has beside its material: surfaces, pins, interfaces and grains, laid out on the whole mesh."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from fe_ll.base.errors import InputError, check_keys, check_list, within
from fe_ll.base.inputs.functions import VectorFunction
from fe_ll.materials import grains
from fe_ll.materials.material import values_of
from fe_ll.materials.parameters import Parameter
from fe_ll.mesh import doubling
from fe_ll.mesh.mesh import Mesh
from fe_ll.physics import interfaces, surfaces
from fe_ll.physics.binding import Term
from fe_ll.physics.interfaces import Interface
from fe_ll.physics.magnet import Magnet, Model
from fe_ll.physics.sublattices import paired
from fe_ll.physics.surfaces import Surface
from fe_ll.protocols import Space


@dataclass(frozen=True)
class Device:
    """The surfaces, interfaces and pins that a user has given. They do not yet know the mesh."""

    surfaces: tuple[Surface, ...] = ()
    interfaces: tuple[Interface, ...] = ()
    pinned: tuple[str | int, ...] = ()  # regions
    conditions: tuple[Any, ...] = ()  # Firedrake's DirichletBC

    def check(self, model: Model, is_spectral: bool) -> None:
        if is_spectral and self != Device():
            raise InputError("The spectral method is periodic and smooth, so it has no surfaces, pins or interfaces.")
        has_energy = any(each.Ks is not None or each.density for each in self.surfaces) or self.interfaces
        if has_energy and not isinstance(model, Magnet):
            raise InputError(
                "Ks, density and interfaces need a material. The dimensionless equation has exchange alone."
            )


def device_of(given_surfaces: Any, given_interfaces: Any, pinned: Any) -> Device:
    """The device of a user's arguments. Each is one item or a list, and an item may be a table of its keys."""
    items = [*_listed("surfaces", given_surfaces), *_listed("pinned", pinned)]
    regions = [each for each in _listed("pinned", pinned) if not _is_condition(each)]
    if not all(isinstance(each, str | int) and not isinstance(each, bool) for each in regions):
        raise InputError(f"pinned must list regions by name or tag, not {pinned!r}. A surface has its own key pinned.")
    plain = [each for each in _listed("surfaces", given_surfaces) if not _is_condition(each)]
    return Device(
        tuple(_made(Surface, plain)),
        tuple(_made(Interface, _listed("interfaces", given_interfaces))),
        tuple(regions),
        tuple(filter(_is_condition, items)),
    )


def _is_condition(given: Any) -> bool:
    return hasattr(given, "function_arg")


def _listed(name: str, given: Any) -> list[Any]:
    if isinstance(given, Sequence | np.ndarray) and not isinstance(given, str):
        return check_list(name, given)
    return [given]


def _made(kind: Any, items: list[Any]) -> Iterator[Any]:
    """The items as objects of one class."""
    for number, item in enumerate(items, 1):
        with within(f"[[{kind.__name__.lower()}]] {number}:"):
            if isinstance(item, Mapping):
                check_keys("it", item, (each.name for each in fields(kind)))
                if kind is Interface and not ("regions" in item and item.keys() & {"J", "J2"}):
                    raise InputError("needs regions, and J or J2. J = 0 sets the two apart.")
                item = kind(**item)
            if not isinstance(item, kind):
                raise InputError(f"must be a table or a fe_ll.{kind.__name__}, not {item!r}.")
        yield item


class Layout:
    """A device and the grains, laid out on the whole mesh.

    Its `mesh` is the one to solve on. That is cut wherever m may jump, and is doubled in the cells where `has_second`
    is true. Interfaces join the first sublattice, while surfaces and pins act on both.
    """

    def __init__(self, device: Device, model: Model, mesh: Mesh, has_second: np.ndarray | None = None) -> None:
        magnet = model if isinstance(model, Magnet) else None
        self._uncut = mesh
        self._interfaces = device.interfaces
        self.grain_map = None
        self.terms = list[Term]()
        self.patches = list[tuple[Surface, surfaces.Patch]]()
        self._pins = list[tuple[np.ndarray, Any]]()
        if magnet and magnet.material.grains:
            axes = [Parameter("Ku_axis", value).constant for value in values_of(magnet.material, "Ku_axis")]
            self.grain_map = grains.lay_out(magnet.material.grains, mesh, axes[0] if len(axes) == 1 else None)
        unit = magnet.unit if magnet else 1.0
        self.mesh, self.bonds, self.interface_faces = interfaces.cut_and_bond(
            mesh, device.interfaces, self.grain_map, unit
        )
        if has_second is not None:
            self.mesh = doubling.doubled(self.mesh, has_second)
        self.arrays = [self.grain_map.of_cell] if self.grain_map else []  # what a resumed run must find again
        if self.grain_map and self.grain_map.turns is not None:
            self.arrays.append(np.rint(1e4 * self.grain_map.turns).astype(int))
        self.surface_nodes = np.empty(0, dtype=int)  # where an energy of the surface sets spins apart from the rest
        for number, surface in enumerate(device.surfaces, 1):
            with within(f"[[surface]] {number}:"):
                patch = surfaces.patch_of(surface, mesh, magnet.thickness if magnet else None)
                patch = self._on_both_sublattices(patch)
                self.terms += surfaces.terms_of(surface, patch)
            self.patches.append((surface, patch))
            self.arrays += [patch.cells, patch.areas > 0]
            if surface.Ks is not None or surface.density is not None:
                self.surface_nodes = np.union1d(self.surface_nodes, self._set_apart_by(patch))
            if surface.pinned:
                self.pin(self.nodes_of(patch.cells)[patch.areas > 0], surface.m)
        for region in device.pinned:
            cells = np.flatnonzero(self.mesh.is_in(mesh.region_name(region)))
            if not len(cells):
                raise InputError(f"The pinned region '{region}' has Ms = 0, so it has no spins.")
            self.pin(self.nodes_of(cells), None)

    def unit_bonds(self, number: int, unit: float) -> interfaces.Bonds:
        """The bonds of one interface alone, for a J of its own sign whose size is 1 J/m²."""
        weak = 1e-3  # so that it draws no warning
        alone = [replace(each, J=0.0, J2=0.0) for each in self._interfaces]
        alone[number] = replace(alone[number], J=-weak if self._interfaces[number].J < 0 else weak)
        grain_map = self.grain_map
        if grain_map and grain_map.grains.is_cut:
            grain_map = grain_map._replace(grains=replace(grain_map.grains, J=0.0, J2=0.0))
        bonds = interfaces.cut_and_bond(self._uncut, alone, grain_map, unit)[1]
        assert bonds is not None
        return bonds._replace(bilinear=bonds.bilinear / weak)

    def _on_both_sublattices(self, patch: surfaces.Patch) -> surfaces.Patch:
        if self.mesh.doubling is None:
            return patch
        copies = doubling.copies_of(self.mesh.doubling.cells, patch.cells)
        second = patch._replace(cells=copies)
        return surfaces.Patch(*(np.concatenate([a, b[copies >= 0]]) for a, b in zip(patch, second, strict=True)))

    def _set_apart_by(self, patch: surfaces.Patch) -> np.ndarray:
        """The patch's nodes. A film's top and bottom act as its volume does, so of those only the border counts."""
        nodes = self.nodes_of(patch.cells)
        is_level = (patch.areas > 0).all(axis=1)
        found = nodes[~is_level][patch.areas[~is_level] > 0]
        if not is_level.any():
            return found
        beyond = self.nodes_of(np.flatnonzero(~self.mesh.indicator(patch.cells[is_level])))
        return np.union1d(found, np.intersect1d(nodes[is_level], beyond))

    def nodes_of(self, cells: np.ndarray) -> np.ndarray:
        return self.mesh.node_of_point[self.mesh.stored("cells")[cells]]

    def pin(self, nodes: np.ndarray, values: Any) -> None:
        """Pin these nodes.

        `values` is a function of place, a row for each node of the mesh, or None to keep the state's.
        """
        if self.mesh.doubling and isinstance(values, np.ndarray) and values.ndim == 2:  # they are of the body
            originals = self.mesh.doubling.nodes
            nodes = np.flatnonzero(np.isin(originals, nodes))
            values = values[originals]
        self._pins.append((np.unique(nodes), values))
        self.arrays.append(self._pins[-1][0])

    @property
    def pinned(self) -> np.ndarray:
        return np.concatenate([np.empty(0, dtype=int), *(nodes for nodes, _ in self._pins)])

    def with_pinned_values(self, m: np.ndarray, space: Space) -> np.ndarray:
        """A state at this rank's nodes, in which the pinned ones that have values of their own take them.

        A second sublattice is pinned against the first where J < 0.
        """
        nodes = space.node_numbers
        coordinates = space.coordinates
        pairs = paired(space)
        for pinned, values in self._pins:
            if values is not None:
                m = m.copy()
                is_pinned = np.isin(nodes, pinned)
                if isinstance(values, np.ndarray) and values.ndim == 2:
                    m[is_pinned] = values[nodes[is_pinned]]
                else:
                    m[is_pinned] = VectorFunction("m", values).at(coordinates[is_pinned], 0.0)
                if pairs:
                    m[is_pinned] *= pairs.signs[is_pinned, None]
        return m
