"""A script that has VTK itself read any of its files, and saves plain arrays: SOURCE TARGET."""

import json
import sys

import numpy as np


def main(source: str, target: str) -> None:
    """Read a VTK file, and save its points, cells and arrays with NumPy."""
    from vtkmodules import vtkCommonCore, vtkFiltersCore, vtkIOLegacy, vtkIOXML
    from vtkmodules.util.numpy_support import vtk_to_numpy

    vtkCommonCore.vtkLogger.SetStderrVerbosity(vtkCommonCore.vtkLogger.VERBOSITY_OFF)
    said = vtkCommonCore.vtkStringOutputWindow()
    vtkCommonCore.vtkOutputWindow.SetInstance(said)
    with open(source, "rb") as file:
        is_legacy = file.read(5) == b"# vtk"
    reader = vtkIOLegacy.vtkDataSetReader() if is_legacy else vtkIOXML.vtkXMLGenericDataObjectReader()
    if is_legacy:
        for kind in ("Scalars", "Vectors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    reader.SetFileName(source)
    reader.Update()
    complaint = said.GetOutput().strip()
    if complaint:
        # The first line names VTK's source file, and the second starts with the address of an object.
        sentence = complaint.splitlines()[1].rpartition("): ")[2]
        sys.exit(" ".join(sentence.split()))
    flattener = vtkFiltersCore.vtkAppendFilter()
    given = reader.GetOutputDataObject(0)
    flattener.AddInputData(given)
    flattener.SetOutputPointsPrecision(flattener.DOUBLE_PRECISION)
    flattener.Update()
    grid = flattener.GetOutput()
    names = []
    arrays = []
    for place, data in (("point", grid.GetPointData()), ("cell", grid.GetCellData()), ("field", given.GetFieldData())):
        for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
            names.append((place, array.GetName()))
            arrays.append(vtk_to_numpy(array))
    types = np.array([*map(grid.GetCellType, range(grid.GetNumberOfCells()))])
    kinds, firsts = np.unique(types, return_index=True)
    shapes = {int(kind): grid.GetCell(int(first)).GetClassName() for kind, first in zip(kinds, firsts, strict=True)}
    cells = (grid.GetPoints().GetData(), grid.GetCells().GetConnectivityArray(), grid.GetCells().GetOffsetsArray())
    np.savez(target, json.dumps([names, shapes]), types, *map(vtk_to_numpy, cells), *arrays)


if __name__ == "__main__":
    main(*sys.argv[1:])
