"""Does what a page of the manual says, snippet by snippet."""

import re
import shlex
from pathlib import Path

from support import ROOT

PAGES = {"README": ROOT / "README.md"}
for path in sorted((ROOT / "docs").rglob("*.md")):
    PAGES[path.relative_to(ROOT / "docs").with_suffix("").as_posix()] = path


def blocks(page):
    """The snippets of a page, each with its language."""
    return re.findall(r"(?ms)^```(\w*)\n(.*?)^```", PAGES[page].read_text())


def follow_page(page, run_command, names):
    """Follow a page in the present folder. Its Python runs in `names`, and `run_command` gets the arguments of fe-ll.

    A snippet whose first line names a file is saved under that name. Any other run file is run at once, as case.toml.
    """
    for language, source in blocks(page):
        file_name = re.match(r"(?:#|//) (\w+\.(?:toml|geo))\n", source)
        if file_name:
            Path(file_name[1]).write_text(source)
        elif language == "python":
            exec(source, names)
        elif language == "toml":
            Path("case.toml").write_text(source)
            run_command(["run", "case.toml"])
        elif page != "README":  # its commands are the test of the bubble's run file, and the tests themselves
            for line in source.splitlines():
                run_command(shlex.split(line.partition("fe-ll ")[2]))
