from feasopt import models, oracles, solvers
from feasopt._regions.curved import Ball, Convex, Ellipsoid, Quadratic, Separable
from feasopt._regions.from_cvxpy import from_cvxpy
from feasopt._regions.from_pyomo import from_pyomo
from feasopt._regions.parsing import parse_region
from feasopt._regions.region import Box, Polyhedron, Region
from feasopt_solvers.errors import *
