"""Direct simulation of cases/example4.toml and cases/pulsed.toml with DOLFINx.

A speed baseline and an independent answer. Needs Debian's python3-dolfinx:

    mpiexec -n 2 /usr/bin/python3 dolfinx_dns.py --pulsed

P1 tetrahedra, backward Euler, Newton from an extrapolated guess, conjugate gradients.
Prints one line of JSON. Run it twice: the first run compiles the forms.
"""

import argparse
import json
import time

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem import petsc
from mpi4py import MPI
from petsc4py import PETSc

parser = argparse.ArgumentParser()
parser.add_argument("--cells", type=int, default=5, help="unit cells per side")
parser.add_argument("--voxels", type=int, default=10, help="voxels per side of a cell")
parser.add_argument("--steps", type=int, default=100)
parser.add_argument("--pulsed", action="store_true")
parser.add_argument("--pc", default="jacobi", help="PETSc preconditioner")
args = parser.parse_args()

start = time.perf_counter()
comm, dt = MPI.COMM_WORLD, 0.01
domain = mesh.create_unit_cube(comm, *[args.cells * args.voxels] * 3)
space = getattr(fem, "functionspace", fem.FunctionSpace)
V = space(domain, ("Lagrange", 1))

inside = fem.Function(space(domain, ("DG", 0)))
y = abs(inside.function_space.tabulate_dof_coordinates() * args.cells % 1 - 0.5)
inside.x.array[:] = (y < 0.4).all(axis=1) & ((y < 0.2).sum(axis=1) >= 2)


def phase(matrix, inclusion):
    return matrix + (inclusion - matrix) * inside


T, old, change = fem.Function(V), fem.Function(V), fem.Function(V)
v, u = ufl.TestFunction(V), ufl.TrialFunction(V)
source = fem.Constant(domain, PETSc.ScalarType(1e6))
capacity, emission = phase(4.5, 1.5), phase(1e-6, 1e-7)
k = phase(100.0, 1.0) * (1 + 4e-5 * T)
dx = ufl.dx(metadata={"quadrature_degree": 2})
jit = {"cffi_extra_compile_args": ["-O3", "-march=native"]}


def compiled(form):
    try:
        return fem.form(form, jit_options=jit)
    except TypeError:  # DOLFINx 0.5
        return fem.form(form, jit_params=jit)


residual = compiled(
    (capacity * (T - old) / dt + emission * T**4 - source) * v * dx + k * ufl.dot(ufl.grad(T), ufl.grad(v)) * dx
)
jacobian = compiled((capacity / dt + 4 * emission * T**3) * u * v * dx + k * ufl.dot(ufl.grad(u), ufl.grad(v)) * dx)
walls = fem.locate_dofs_geometrical(V, lambda x: (abs(x - 0.5) > 0.5 - 1e-9).any(axis=0))
bcs = [fem.dirichletbc(PETSc.ScalarType(0), walls, V)]

A = petsc.create_matrix(jacobian)
ksp = PETSc.KSP().create(comm)
ksp.setOperators(A)
ksp.setType("cg")
ksp.getPC().setType(args.pc)
ksp.setTolerances(rtol=1e-3)
ksp.setFromOptions()
step = A.createVecRight()
owned = step.getLocalSize()

T.x.array[:] = old.x.array[:] = 300.0
iterations = 0
for n in range(1, args.steps + 1):
    trend = T.x.array - old.x.array
    old.x.array[:] = T.x.array
    if n > 3:
        T.x.array[:] += trend
    if args.pulsed:
        source.value = 1e6 * (1 + 0.5 * np.sin(4 * np.pi * n * dt))
    size = np.inf
    for newton in range(50):
        if size > 10 and (newton or n % 5 == 1 or n <= 3):  # otherwise reuse the last Jacobian
            A.zeroEntries()
            petsc.assemble_matrix(A, jacobian, bcs=bcs)
            A.assemble()
        b = petsc.assemble_vector(residual)
        b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(b, bcs)
        ksp.solve(b, step)
        b.destroy()
        iterations += 1
        size = step.norm(PETSc.NormType.INFINITY)
        change.x.array[:owned] = step.array
        change.x.scatter_forward()
        T.x.array[:] -= change.x.array * min(1.0, 700 / max(size, 1e-300))
        if size < 1e-2:
            break
    else:
        raise RuntimeError(f"step {n} did not converge")

mean = comm.allreduce(fem.assemble_scalar(compiled(T * dx)))
peak = comm.allreduce(T.x.array.max(), MPI.MAX)
if comm.rank == 0:
    seconds = time.perf_counter() - start
    nodes = V.dofmap.index_map.size_global
    print(json.dumps({"nodes": nodes, "max": peak, "mean": mean, "iterations": iterations, "seconds": seconds}))
