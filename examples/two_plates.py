"""A finite element model of two plates joined at a right angle, in forced vibration. Needs scikit-fem.

The paper gives no dimensions, so these are ours. A horizontal plate of 2 x 1 is clamped along one short
side. A vertical plate of 1 x 1 stands on the other, and a force pushes on the far half of its top edge,
across the plate; held still, it would move the near top corner by 1. Both plates are 0.02 thick, with a
density of 1 and a Poisson ratio of 0.3. The unit of length puts the third natural frequency, at the mean
Young's modulus, 1 % above the excitation: the resonance then lies near the lowest moduli.

The elements are flat shells: Morley's triangle for bending and linear triangles for stretching. They share
one unfolded mesh, whose unknowns are three displacements per vertex and one rotation per edge.
"""

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import eigsh, spsolve
from skfem.helpers import dd, ddot, dot, sym_grad, trace

FREQUENCY, POISSON, THICKNESS, MEAN_MODULUS = 0.67, 0.3, 0.02, 0.975
FOLD, LENGTH, MODE, DETUNING = 2.0, 3.0, 3, 1.01


def plane_stress(strain, virtual):
    return ((1 - POISSON) * ddot(strain, virtual) + POISSON * trace(strain) * trace(virtual)) / (
        1 - POISSON**2
    )


@skfem.BilinearForm
def bending(w, v, _):
    return THICKNESS**3 / 12 * plane_stress(dd(w), dd(v))


@skfem.BilinearForm
def stretching(u, v, _):
    return THICKNESS * plane_stress(sym_grad(u), sym_grad(v))


@skfem.BilinearForm
def normal_inertia(w, v, _):
    return THICKNESS * w * v


@skfem.BilinearForm
def plane_inertia(u, v, _):
    return THICKNESS * dot(u, v)


def assemble_plate(mesh, elements, tangent, normal):
    """One plate's stiffness for a unit modulus, and its mass, on the structure's unknowns."""
    flexure = skfem.Basis(mesh, skfem.ElementTriMorley(), elements=elements)
    membrane = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()), elements=elements)
    vertices = sparse.eye(mesh.nvertices)
    # Morley's unknowns are the deflections at the vertices, then the slopes across the edges.
    to_flexure = sparse.block_diag([sparse.kron(vertices, [normal]), sparse.eye(mesh.nfacets)])
    in_plane = sparse.kron(vertices, [tangent, [0, 1, 0]])
    to_membrane = sparse.hstack([in_plane, sparse.coo_matrix((membrane.N, mesh.nfacets))])
    return [
        to_flexure.T @ across.assemble(flexure) @ to_flexure
        + to_membrane.T @ along.assemble(membrane) @ to_membrane
        for across, along in ((bending, stretching), (normal_inertia, plane_inertia))
    ]


class TwoPlates:
    """The logarithm of the norm of the near top corner's displacement, for points of [-1, 1]^4."""

    def __init__(self, divisions=16):
        self.mesh = mesh = skfem.MeshTri.init_tensor(
            np.linspace(0, LENGTH, round(LENGTH * divisions) + 1), np.linspace(0, 1, divisions + 1)
        )
        along, across = mesh.p
        upright = along[mesh.t].mean(axis=0) > FOLD
        plates = [
            assemble_plate(mesh, np.flatnonzero(~upright), [1, 0, 0], [0, 0, 1]),
            assemble_plate(mesh, np.flatnonzero(upright), [0, 0, 1], [-1, 0, 0]),
        ]
        free = np.flatnonzero(np.concatenate([np.repeat(along > 0, 3), along[mesh.facets].max(axis=0) > 0]))
        self.stiffness = [plate[0].tocsr()[free][:, free] for plate in plates]
        mass = (plates[0][1] + plates[1][1]).tocsr()[free][:, free]
        self.eigenvalues = eigsh(sum(self.stiffness), MODE + 1, mass, sigma=0, v0=np.ones(len(free)))[0]
        # Changing the unit of length scales the mass against the stiffness.
        self.unit = np.sqrt(MEAN_MODULUS * self.eigenvalues[MODE - 1]) / (DETUNING * FREQUENCY)
        self.mass = self.unit**2 * mass
        loaded = np.flatnonzero((along == LENGTH) & (across >= 0.5))
        load = np.isin(free, 3 * loaded).astype(float)
        self.corner = np.flatnonzero(free // 3 == np.flatnonzero((along == LENGTH) & (across == 0))[0])
        static = spsolve(MEAN_MODULUS * sum(self.stiffness).tocsc(), load)
        self.load = load / np.linalg.norm(static[self.corner])

        # A dozen solutions span all the others, and projecting on them makes thousands of runs cheap.
        grid = [[a, b, a, -b] for a in (-1, 0, 1) for b in (-1, 1)]
        solutions = np.array([self.solve(point) for point in grid])
        self.modes = np.linalg.svd(np.vstack([solutions.real, solutions.imag]), full_matrices=False)[2]
        self.reduced = np.array(
            [self.modes @ (matrix @ self.modes.T) for matrix in (*self.stiffness, self.mass)]
        )

    @staticmethod
    def coefficients(x):
        """The factors of the two stiffnesses and of the mass in -omega^2 M + i omega C + K, for C = eta K."""
        x = np.atleast_2d(x)
        moduli = (MEAN_MODULUS + 0.025 * x[:, :2]) * (1 + 1j * FREQUENCY * (0.0075 + 0.0025 * x[:, 2:]))
        return np.column_stack([moduli, np.full(len(x), -(FREQUENCY**2))])

    def solve(self, point):
        """Every unknown of the full model at one point."""
        pairs = zip(self.coefficients(point)[0], (*self.stiffness, self.mass), strict=True)
        return spsolve(sum(factor * matrix for factor, matrix in pairs).tocsc(), self.load)

    def exact(self, point):
        """The output by the full model."""
        return np.log(np.linalg.norm(self.solve(point)[self.corner]))

    def __call__(self, x):
        """The output at each row of ``x``, by the projected model."""
        systems = np.tensordot(self.coefficients(x), self.reduced, 1)
        amplitudes = np.linalg.solve(systems, (self.modes @ self.load)[None, :, None])[:, :, 0]
        return np.log(np.linalg.norm(amplitudes @ self.modes[:, self.corner], axis=1))

    def gradient(self, x):
        """The output's derivatives at each row of ``x``, by one adjoint solve of the projected model."""
        x, corner = np.atleast_2d(x), self.modes[:, self.corner]
        systems = np.tensordot(self.coefficients(x), self.reduced, 1)  # they are symmetric
        amplitudes = np.linalg.solve(systems, (self.modes @ self.load)[None, :, None])[:, :, 0]
        motion = amplitudes @ corner
        source = motion.conj() @ corner.T / np.sum(np.abs(motion) ** 2, axis=1, keepdims=True)
        adjoints = np.linalg.solve(systems, source[:, :, None])[:, :, 0]
        in_factors = -np.einsum("ni,kij,nj->nk", adjoints, self.reduced, amplitudes)
        # Each factor is linear in each input, so a difference is its exact derivative.
        rates = [self.coefficients(x + step) - self.coefficients(x) for step in np.eye(4)]
        return np.einsum("nk,dnk->nd", in_factors, rates).real
