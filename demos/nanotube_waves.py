"""Spin waves along a permalloy nanotube whose m runs round it. Its curvature makes them faster one way than the other.

./run python demos/nanotube_waves.py
"""

import fe_ll


def main(size=1.5, steps=40, picture="nanotube_waves.png"):
    outside = fe_ll.Shape("ellipse", sides=(60, 60))
    bore = fe_ll.Shape("ellipse", sides=(40, 40), cut=True)
    cross_section = fe_ll.shape_mesh([outside, bore], size)
    permalloy = fe_ll.Material(Ms=8e5, A=1.3e-11, alpha=0.007)
    tube = fe_ll.Simulation(cross_section, fe_ll.Magnet(permalloy, unit=1e-9, demag="rod"), ("-y", "x", 0))
    B = ("-0.08 * y / sqrt(x^2 + y^2)", "0.08 * x / sqrt(x^2 + y^2)", 0)  # of a current along the axis
    tube.relax(B=B)
    bands = tube.dispersion((0, 0, -4e7), (0, 0, 4e7), steps, count=5, B=B)
    bands.plot(picture)
    return bands


if __name__ == "__main__":
    main()
