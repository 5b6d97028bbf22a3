"""Where built things are kept."""

import os
from pathlib import Path


def cache_folder() -> Path:
    if chosen := os.environ.get("FE_LL_CACHE"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fe-ll"
