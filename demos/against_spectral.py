"""P1 against the Fourier-spectral reference: the error falls four times when the cells are halved.

./run python demos/against_spectral.py
"""

from matplotlib.figure import Figure

import fe_ll

LOWER = [-0.5, -0.5]
UPPER = [0.5, 0.5]


def main(sizes=(32, 64, 128), duration=0.01, picture="against_spectral.png"):
    model = fe_ll.LandauLifshitz(beta=0.0, gamma=1.0)
    reference = fe_ll.spectral_reference(fe_ll.FourierGrid(LOWER, UPPER, [64, 64]), model, fe_ll.bubble, duration)

    errors = []
    for n in sizes:
        sim = fe_ll.Simulation(fe_ll.box_mesh(LOWER, UPPER, [n, n], periodic=["x", "y"]), model, fe_ll.bubble)
        sim.evolve(duration, tolerance=1e-8)  # so that the error in time plays no part
        errors.append(sim.distance(reference).average_max)  # the reference can be evaluated on any mesh
        print(f"{n}²: {errors[-1]:.2e}")

    figure = Figure()
    axes = figure.add_subplot(xlabel="cells along a side", ylabel="average maximum error")
    axes.loglog(sizes, errors, "o-", label="P1")
    axes.loglog(sizes, [errors[0] / 2 * (sizes[0] / n) ** 2 for n in sizes], "k:", label="second order")
    axes.legend()
    figure.savefig(picture)
    return errors


if __name__ == "__main__":
    main()
