"""Where built things are kept."""

import hashlib
import os
import platform
from pathlib import Path


def cache_folder() -> Path:
    chosen = os.environ.get("FE_LL_CACHE")
    if chosen:
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fe-ll"


def processor() -> str:
    """A name for the instructions that this processor has. A cache may be shared by the unlike nodes of a cluster."""
    try:
        with open("/proc/cpuinfo") as info:
            features = next((line for line in info if line.startswith(("flags", "Features"))), "")
    except OSError:
        features = platform.processor()
    return f"{platform.machine()}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"
