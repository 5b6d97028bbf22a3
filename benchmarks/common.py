"""Runs commands, and measures their time and memory."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parent
FE_LL = [sys.executable, "-m", "fe_ll"]
# A child's peak memory starts from its parent's, so a small process stands in between.
LAUNCHER = """import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{usage.ru_utime + usage.ru_stime} {usage.ru_maxrss}", end="")
sys.exit(status != 0)"""


def measure(*command):
    """The command's output, wall seconds, CPU seconds and peak bytes."""
    started = time.perf_counter()
    words = [sys.executable, "-S", "-c", LAUNCHER, *map(str, command)]
    output, _, usage = subprocess.run(words, stdout=subprocess.PIPE, text=True, check=True).stdout.rpartition("\n")
    cpu, kilobytes = map(float, usage.split())
    return {"output": output, "wall": time.perf_counter() - started, "cpu": cpu, "bytes": 1024 * kilobytes}


def run_case(text, ranks=1):
    """run.json of `fe-ll run`, with the measures above and the seconds of a step."""
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder) / "case.toml"
        case.write_text(text)
        measures = measure(*(["mpiexec", "-n", ranks] if ranks > 1 else []), *FE_LL, "run", case, "--quiet")
        report = json.loads((Path(folder) / "case.out" / "run.json").read_text())
    return {**report, **measures, "step": report["stepping_seconds"] / report["steps"]}


def show(what, value, detail=""):
    print(f"{what:<58}{value:>9.2f}   {detail}", flush=True)
