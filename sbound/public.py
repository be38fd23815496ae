"""The public names, which the package `sbound` hands out as its own."""

from sbound.api.bound import bound
from sbound.api.check_step import check_step
from sbound.api.discretize import discretize
from sbound.api.fitting.fit import fit
from sbound.api.fitting.report import Fit
from sbound.api.info import Info, info
from sbound.api.policy.decision import Decision
from sbound.api.policy.evaluation import Evaluation
from sbound.api.policy.stored_policy import StoredPolicy
from sbound.api.replay import load_policy, verify
from sbound.api.simulation.report import Simulation
from sbound.api.simulation.simulate import simulate
from sbound.api.stability.report import Stability
from sbound.api.stability.stability import stability
from sbound.api.values.report import Valuation
from sbound.api.values.value import value
from sbound.api.verify import Verification
from sbound.errors import InputError, InputWarning, SboundError, SolverError
from sbound.formats.export import export
from sbound.formats.pyomo.stage import pyomo_stage
from sbound.formats.tables import read_tree
from sbound.methods.extensive import Extensive
from sbound.methods.grid import Grid
from sbound.methods.groups import Groups
from sbound.methods.nested.methods import Cuts, Efv, Sddip
from sbound.methods.prices.method import Prices
from sbound.methods.saa.method import Saa
from sbound.methods.sddp.method import Sddp
from sbound.methods.sequential.method import Sequential
from sbound.model.bellman import Bellman, Choice
from sbound.model.expression import Expression
from sbound.model.inequalities import Subproblem
from sbound.model.moves import Moves
from sbound.model.policy import Nodes
from sbound.model.problem import Problem
from sbound.model.risk import Cvar, Dominance, NestedCvar
from sbound.model.stage import Stage, State
from sbound.problems.loading import load
from sbound.storage.distribution import Distribution
from sbound.storage.result import Progress, Result
from sbound.trees.continuous import ContinuousTree
from sbound.trees.cyclic import CyclicTree
from sbound.trees.explicit import ExplicitTree
from sbound.trees.independent import IndependentTree
from sbound.trees.markovian import MarkovianTree
from sbound.trees.seeded import Draws, SeededTree

__all__ = [
    "Bellman",
    "Choice",
    "ContinuousTree",
    "Cuts",
    "Cvar",
    "CyclicTree",
    "Decision",
    "Distribution",
    "Dominance",
    "Draws",
    "Efv",
    "Evaluation",
    "ExplicitTree",
    "Expression",
    "Extensive",
    "Fit",
    "Grid",
    "Groups",
    "IndependentTree",
    "Info",
    "InputError",
    "InputWarning",
    "MarkovianTree",
    "Moves",
    "NestedCvar",
    "Nodes",
    "Prices",
    "Problem",
    "Progress",
    "Result",
    "Saa",
    "SboundError",
    "Sddip",
    "Sddp",
    "SeededTree",
    "Sequential",
    "Simulation",
    "SolverError",
    "Stability",
    "Stage",
    "State",
    "StoredPolicy",
    "Subproblem",
    "Valuation",
    "Verification",
    "bound",
    "check_step",
    "discretize",
    "export",
    "fit",
    "info",
    "load",
    "load_policy",
    "pyomo_stage",
    "read_tree",
    "simulate",
    "stability",
    "value",
    "verify",
]
