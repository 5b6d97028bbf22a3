"""Gives each user id a home folder of its own. Python imports this as it starts, in the image only.

A container may be run under any user id, and under several. Firedrake, Matplotlib and fe_ll keep their caches in
the home folder, and one user cannot read another's.
"""

import os

if os.environ.get("HOME") == "/home":  # the image's own setting, and not one that the user has chosen
    os.environ["HOME"] = f"/home/{os.getuid()}"
    os.makedirs(os.environ["HOME"], mode=0o700, exist_ok=True)
