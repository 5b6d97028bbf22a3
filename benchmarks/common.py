"""Runs commands, and measures their time and memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parent
FE_LL = [sys.executable, "-m", "fe_ll"]


def measure(*command):
    """The command's output, wall seconds, CPU seconds and peak bytes."""
    started = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.PIPE, text=True)
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    cpu = usage.ru_utime + usage.ru_stime
    return {"output": output, "wall": time.perf_counter() - started, "cpu": cpu, "bytes": 1024 * usage.ru_maxrss}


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
