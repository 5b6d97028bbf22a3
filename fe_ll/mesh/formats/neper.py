"""The orientations of the grains, which Neper adds to a Gmsh file."""

import re

import numpy as np

from fe_ll.base.errors import InputError


def orientations(data: bytes) -> dict[str, np.ndarray]:
    """For each tag, the matrix that turns a direction in the crystal into that in the sample."""
    if b"$ElsetOrientations" not in data:
        return {}
    section = re.search(rb"\$ElsetOrientations\s+(\d+)\s+([a-z-]+):?(\w*)(.*?)\$EndElsetOrientations", data, re.DOTALL)
    if not section:
        raise InputError("its $ElsetOrientations must start with a count and a kind, such as '20 rodrigues:passive'.")
    from scipy.spatial.transform import Rotation

    kind = section[2].decode()
    convention = section[3].decode()
    table = np.array(section[4].split(), dtype=float).reshape(int(section[1]), -1)
    readers = {
        "rodrigues": lambda v: Rotation.from_quat(np.column_stack([v, np.ones(len(v))])),
        "quaternion": lambda v: Rotation.from_quat(np.roll(v, -1, axis=1)),
        "euler-bunge": lambda v: Rotation.from_euler("ZXZ", v, degrees=True),
        "euler-roe": lambda v: Rotation.from_euler("ZYZ", v, degrees=True),
        "euler-kocks": lambda v: Rotation.from_euler("ZYZ", v * (1, 1, -1) + (0, 0, 180), degrees=True),
        "axis-angle": lambda v: Rotation.from_rotvec(
            v[:, :3] / np.linalg.norm(v[:, :3], axis=1, keepdims=True) * v[:, 3:], degrees=True
        ),
        "rotmat": lambda v: Rotation.from_matrix(v.reshape(-1, 3, 3)).inv(),
    }
    if kind not in readers or convention not in ("", "active", "passive") or not np.isfinite(table).all():
        raise InputError(f"its orientations, as '{kind}:{convention}', cannot be read. Known: {', '.join(readers)}.")
    if len(np.unique(table[:, 0])) < len(table):
        raise InputError("its $ElsetOrientations name a grain twice.")
    # Neper 4.10 swapped the two words, and marks its files as version 2.3 or later.
    version = re.search(rb"\$MeshVersion\s+(\d+)\.(\d+)", data)
    opposite = "active" if version and (int(version[1]), int(version[2])) >= (2, 3) else "passive"
    turns = readers[kind](table[:, 1:])
    matrices = (turns.inv() if convention == opposite else turns).as_matrix()
    return {str(int(tag)): matrix for tag, matrix in zip(table[:, 0], matrices, strict=True)}
