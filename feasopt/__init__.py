"""Decide which simulated systems have their mean inside a convex region."""

from feasopt import models, oracles, plots, problems, rules, solvers
from feasopt._evidence.cautions import Caution
from feasopt._evidence.moments import Batch
from feasopt._experiments.methods import Comparison, compare
from feasopt._experiments.solvers import compare_solvers, replay
from feasopt._procedures.classifying.anytime import Anytime
from feasopt._procedures.papers.allocation import EqualAllocation
from feasopt._procedures.papers.batur_kim import BaturKim
from feasopt._procedures.papers.finite_budget import FiniteBudget
from feasopt._procedures.papers.large_deviations import LargeDeviations
from feasopt._procedures.papers.lee import FDP, RFDP
from feasopt._procedures.papers.two_stage import TwoStage
from feasopt._procedures.protocol import Method, Run
from feasopt._recorded.assess import assess
from feasopt._regions.curved import Ball, Convex, Ellipsoid, Quadratic, Separable
from feasopt._regions.importers.from_cvxpy import from_cvxpy
from feasopt._regions.importers.from_pyomo import from_pyomo
from feasopt._regions.region import Box, Polyhedron, Region
from feasopt._requirements.parsing import parse_region
from feasopt._results.result import Result
from feasopt._results.selection import Selection
from feasopt._results.sweep import Sweep
from feasopt._results.threshold import Threshold
from feasopt._running.classify import classify, replicate
from feasopt._running.driver import Interrupted
from feasopt._running.select import select
from feasopt._running.study import Study
from feasopt._running.sweep import sweep
from feasopt._running.threshold import threshold
from feasopt._simulation.command import Command
from feasopt._simulation.grid import grid
from feasopt._simulation.space import Space
from feasopt._simulation.systems import Batched, Normal
from feasopt._version import __version__
from feasopt_solvers.errors import (
    DataError,
    FeasoptError,
    FeasoptWarning,
    InputError,
    RegionError,
    SimulationError,
    SolverError,
    StoreError,
)

__all__ = [
    "FDP",
    "RFDP",
    "Anytime",
    "Ball",
    "Batch",
    "Batched",
    "BaturKim",
    "Box",
    "Caution",
    "Command",
    "Comparison",
    "Convex",
    "DataError",
    "Ellipsoid",
    "EqualAllocation",
    "FeasoptError",
    "FeasoptWarning",
    "FiniteBudget",
    "InputError",
    "Interrupted",
    "LargeDeviations",
    "Method",
    "Normal",
    "Polyhedron",
    "Quadratic",
    "Region",
    "RegionError",
    "Result",
    "Run",
    "Selection",
    "Separable",
    "SimulationError",
    "SolverError",
    "Space",
    "StoreError",
    "Study",
    "Sweep",
    "Threshold",
    "TwoStage",
    "__version__",
    "assess",
    "classify",
    "compare",
    "compare_solvers",
    "from_cvxpy",
    "from_pyomo",
    "grid",
    "models",
    "oracles",
    "parse_region",
    "plots",
    "problems",
    "replay",
    "replicate",
    "rules",
    "select",
    "solvers",
    "sweep",
    "threshold",
]
