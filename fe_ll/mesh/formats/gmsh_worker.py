"""A script that runs Gmsh: SOURCE TARGET TASK MAX_POINTS. TASK is "convert", or a cell size (0: the file's own)."""

import math
import sys
from typing import Any


def generate(gmsh: Any, size: float, max_points: int) -> None:
    dimension = gmsh.model.getDimension()
    if dimension < 1:
        raise ValueError("it defines no geometry")
    if size:
        boxes = [gmsh.model.getBoundingBox(*entity) for entity in gmsh.model.getEntities(dimension)]
        sides = [sorted(box[k + 3] - box[k] for k in range(3))[-dimension:] for box in boxes]
        if sum(math.prod(side / size for side in box) for box in sides) > max_points:
            raise ValueError(f"size = {size:g} would give more than the limit of {max_points:,} nodes")
        gmsh.model.mesh.clear()
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.option.setNumber("Mesh.MeshSizeMin", min(size, gmsh.option.getNumber("Mesh.MeshSizeMin")))
    gmsh.model.mesh.generate(dimension)
    # As in Gmsh itself, physical groups select what is kept.
    gmsh.option.setNumber("Mesh.SaveAll", not gmsh.model.getPhysicalGroups(dimension))


def main(source: str, target: str, task: str, max_points: str) -> None:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(source)
    if task == "convert":
        gmsh.model.mesh.unpartition()
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    else:
        generate(gmsh, float(task), int(max_points))
    for option, value in (("MshFileVersion", 4.1), ("Binary", 1), ("SaveParametric", 0), ("Format", 1)):
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.write(target)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except Exception as error:
        sys.exit(" ".join(str(error).split()))
