"""Runs commands, and measures their time and memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fe_ll

HERE = Path(__file__).resolve().parent
FE_LL = [sys.executable, "-P", "-m", "fe_ll"]
# A child's peak memory starts from its parent's, so a small process stands in between.
LAUNCHER = """import os, sys
if user := int(sys.argv[1]):
    os.setgid(user), os.setuid(user)
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
os.write(1, f"\\n{usage.ru_utime + usage.ru_stime} {usage.ru_maxrss}".encode())
sys.exit(status != 0)"""


def launched(*command, user=None):
    return [sys.executable, "-S", "-c", LAUNCHER, str(user or 0), *map(str, command)]


def measure(*command, folder=None, user=None, variables=None):
    """The command's output, wall seconds, CPU seconds and peak bytes."""
    started, env = time.perf_counter(), os.environ | (variables or {})
    done = subprocess.run(launched(*command, user=user), capture_output=True, text=True, cwd=folder, env=env)
    if done.returncode:
        sys.exit(f"{command} has failed:\n{done.stderr}")
    output, _, usage = done.stdout.rpartition("\n")
    cpu, kilobytes = map(float, usage.split())
    return {"output": output, "wall": time.perf_counter() - started, "cpu": cpu, "bytes": 1024 * kilobytes}


def run_case(text, ranks=1, code=HERE.parent, files=None):
    """run.json of `fe-ll run` on the checkout `code`, with the measures above, its table and the seconds of a step."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, content in {"case.toml": text, **(files or {})}.items():
            (folder / file).write_text(content)
        launcher = ["mpiexec", "-n", ranks] if ranks > 1 else []
        command = (*launcher, *FE_LL, "run", "case.toml", "--quiet")
        measures = measure(*command, folder=folder, variables={"PYTHONPATH": str(code)})
        report = json.loads((folder / "case.out" / "run.json").read_text())
        table = fe_ll.read_table(folder / "case.out")
    return {**report, **measures, "table": table, "step": report["stepping_seconds"] / max(report["steps"], 1)}


def show(what, value, detail=""):
    print(f"{what:<58}{value:>9.2f}   {detail}", flush=True)
