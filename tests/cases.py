"""Small run files."""

WAVE = """\
# Größe: a comment that is not ASCII
[mesh]
lower = [0, 0]
upper = [1, 1]
cells = [12, 10]
periodic = ["x", "y"]

[equation]
beta = 1.0
gamma = 0.2

[initial]
m = ["cos(2*pi*x)", "sin(2*pi*x) + cos(2*pi*y)/2", 0.5]

[[stage]]
kind = "evolve"
duration = 0.01
"""
SPECTRAL = WAVE.replace("[equation]", 'method = "spectral"\n[equation]')
MAGNET = """\
[mesh]
lower = [0, 0, 0]
upper = [24, 12, 4]
cells = [6, 3, 1]
unit = 1e-9

[material]
Ms = 8e5
A = 1.3e-11
alpha = 0.1
Ku = 2e4
Ku_axis = [1, 0.2, 0]

[initial]
m = [1, "x / 24", 0.2]

[[stage]]
kind = "relax"

[[stage]]
kind = "evolve"
duration = 2e-11
B = [0, "0.05 * sin(1e11 * t)", 0]
snapshot_every = 5e-12

[[stage]]
kind = "sweep"
B_from = [0.1, 0.01, 0]
B_to = [-0.3, 0.01, 0]
steps = 8
"""
LANDSCAPE = (
    MAGNET.partition("[[stage]]")[0]
    + """\
[[stage]]
kind = "relax"
B = [0.01, 0, 0]

[[stage]]
kind = "modes"
count = 3
B = [0.01, 0, 0]
drive = [0, 1e-4, 0]

[[stage]]
kind = "barrier"
B = [0.01, 0, 0]
to = { m = [-1, 0, 0] }
via = [{ m = [0, 1, "x / 48"] }]
images = 9
"""
)
ADAPTIVE = """\
[mesh]
lower = [0, 0]
upper = [60, 6]
cells = [10, 1]
periodic = ["y"]
unit = 1e-9
regions = { soft = "x < 12" }

[material]
Ms = 8e5
A = 1e-11
alpha = 0.5
Ku = 1e6
Ku_axis = [1, 0, 0]
demag = false
regions = { soft = { Ku = 1e5 } }

[initial]
m = [1, 0, 0]

[adapt]

[[stage]]
kind = "sweep"
B_from = [0, 0.02, 0]
B_to = [-0.5, 0.02, 0]
steps = 3
refine = 0.1

[[stage]]
kind = "evolve"
duration = 6e-11
B = [-1.2, 0.02, 0]
record_every = 2e-12
snapshot_every = 2e-11

[[stage]]
kind = "relax"
B = [-1.2, 0.02, 0]
"""


def written(folder, text, name="case.toml"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


STEERED = (
    MAGNET[: MAGNET.index("[[stage]]")]
    + """[mesh.regions]\ntip = "x > 16"\n"a, b" = "x < 4 and y > 4"
[material.regions.tip]\nKu = "1e3 * x"
[initial.regions.tip]\nm = [0, 0, -1]
[[stage]]\nkind = "evolve"\nduration = 1e-9\nB = [0, "x / 100", 2]\nmaterial = { alpha = 1 }\nuntil = "mz_tip > 0"
[[stage]]\nkind = "evolve"\nduration = 1e-12\nB = [0, "1e9 * t", 2]
[output]\nfields = ["B_demag", "energy_density"]\ncolumns = ["regions", "topological_charge", "centre"]\n"""
)
