"""What a predictor's weak form is written in: the unknown, the test function, and the data of one step."""

from collections.abc import Callable
from typing import Any

import ufl

from fe_ll.base.errors import suggestion
from fe_ll.fem.runtime import fd


class StepTerms:
    """The argument of a function that returns a predictor's form. Its Functions and Constants are refilled each step.

    mesh, space: the Firedrake mesh, which is periodic where the run's is, and vector P1 on it.
    trial, test: m̃ and v.
    levels: mⁿ, mⁿ⁻¹ and so on, as many as the scheme looks back on.
    dt, t: the step, and the time that the forcing is taken at.
    beta, gamma, forcing: those of the equation.
    type, precession: those of the scheme.
    shift, history: α/δt and A/δt, so that m_t is shift·m̃ − history.
    theta: the weight of m̃ in the implicit terms.
    axis: m*, the extrapolation of m, normalised at the nodes.
    carried: the extrapolation of γλm. If the form holds it, the length corrector takes it out again.
    lumped_dx: the vertex rule, which lumps the mass.
    """

    def __init__(self, space: Any, level_count: int, type: int, precession: str) -> None:
        self.mesh = space.mesh()
        self.space = space
        self.trial = fd.TrialFunction(space)
        self.test = fd.TestFunction(space)
        self.levels = tuple(fd.Function(space) for _ in range(level_count))
        self.dt = fd.Constant(1.0)
        self.t = fd.Constant(0.0)
        self.beta = fd.Constant(0.0)
        self.gamma = fd.Constant(0.0)
        self.forcing = fd.Function(space)
        self.type = type
        self.precession = precession
        self.shift = fd.Constant(1.0)
        self.history = fd.Function(space)
        self.theta = fd.Constant(1.0)
        self.axis = fd.Function(space)
        self.carried = fd.Function(space)
        self.lumped_dx = fd.dx(domain=self.mesh, scheme="KMV", degree=1)
        self.weights = tuple(fd.Constant(0.0) for _ in range(level_count))

    def extrapolate(self, term: Callable[[Any], Any]) -> Any:
        """B(term(m)): the scheme's extrapolation of a term from the past levels."""
        summands = [weight * term(level) for weight, level in zip(self.weights, self.levels, strict=True)]
        return sum(summands[1:], summands[0])

    def laplacian(self, u: Any) -> Any:
        """The discrete Laplacian −M⁻¹Ku of a P1 field, for use under `lumped_dx`, and linearly.

        At the corner i of a cell it is −(d + 1) ∇u ∇φ_i. The vertex rule weighs that corner with |cell|/(d + 1), so the
        cells round a node sum to −∫ ∇u ∇φ_i. Any factor that multiplies it is thereby taken at the node.
        """
        reference = ufl.classes.CellCoordinate(self.mesh)
        dimension = reference.ufl_shape[0]
        first_hat = 1 - sum(reference[k] for k in range(dimension))
        # At each corner this is the gradient of that corner's own hat function, on the reference cell.
        own_hat_gradient = ufl.as_vector([reference[k] - first_hat for k in range(dimension)])
        return -(dimension + 1) * ufl.dot(ufl.grad(u), ufl.dot(own_hat_gradient, ufl.JacobianInverse(self.mesh)))

    def __getattr__(self, name: str) -> Any:
        known = [*vars(self), "extrapolate", "laplacian"]
        raise AttributeError(f"A predictor's step has no '{name}'. {suggestion(name, known)}")
