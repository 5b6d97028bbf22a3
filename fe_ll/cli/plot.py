"""`fe-ll plot`."""

import os
from pathlib import Path

from fe_ll.base.errors import InputError
from fe_ll.results.drawing import draw_folder
from fe_ll.results.folder import ResultFolder


def plot(folder: Path, has_mesh: bool, columns: list[str] | None) -> None:
    """Draw the folder of a run or of a scan, and print the pictures' paths."""
    if os.path.exists(folder / "scan.csv") and not os.path.exists(folder / "table.csv"):
        from fe_ll.studies.scanning import read_scan

        print(ResultFolder(folder).write_picture("scan.png", read_scan(folder).figure(columns)))
        return
    if columns:
        raise InputError(f"--columns chooses what to draw of a scan, and {folder} has no scan.csv.")
    print(*draw_folder(folder, has_mesh), sep="\n")
