"""Helpers for result folders: comparing them, and stopping the runs that write them."""

import os
import subprocess
import time

from support import ENVIRONMENT

from fe_ll.loop.folder_recorder import FolderRecorder

OFTEN = "[output]\ncheckpoint_seconds = 0.1\n"


def assert_same_results(a, b):
    for name in ("table.csv", "final.vtu", "m.pvd"):
        assert (a / name).read_bytes() == (b / name).read_bytes(), name
    assert sorted(os.listdir(a / "snapshots")) == sorted(os.listdir(b / "snapshots"))


def start_and_wait(command, table, rows):
    process = subprocess.Popen([str(word) for word in command], env=ENVIRONMENT, stderr=subprocess.PIPE, text=True)
    while not (table.exists() and table.read_bytes().count(b"\n") > rows):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


class Killed(BaseException):
    pass


def deaths_until_done(monkeypatch, run, writes_allowed):
    """Start `run` again and again, and kill it after the writes that it is allowed for that count of deaths."""
    write, deaths = FolderRecorder._write, 0

    def mortal(self, action):
        nonlocal writes_left
        writes_left -= 1
        if writes_left < 0:
            raise Killed
        return write(self, action)

    with monkeypatch.context() as patch:
        patch.setattr(FolderRecorder, "_write", mortal)
        while True:
            writes_left = writes_allowed(deaths)
            try:
                return deaths, run()
            except Killed:
                deaths += 1


def read_through_vtk(folder):
    """The time, the points, the largest cell and m of each entry of m.pvd."""
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader
    from vtkmodules.vtkIOXMLParser import vtkXMLDataParser

    parser = vtkXMLDataParser()
    parser.SetFileName(str(folder / "m.pvd"))
    assert parser.Parse()
    collection = parser.GetRootElement().GetNestedElement(0)
    for entry in map(collection.GetNestedElement, range(collection.GetNumberOfNestedElements())):
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(folder / entry.GetAttribute("file")))
        reader.Update()
        grid = reader.GetOutput()
        largest = max(grid.GetCell(k).GetLength2() for k in range(grid.GetNumberOfCells())) ** 0.5
        yield float(entry.GetAttribute("timestep")), largest, vtk_to_numpy(grid.GetPointData().GetArray("m"))
