"""Which forms can hold which programs."""

from __future__ import annotations

from feasopt_solvers.forms import cvxpy
from feasopt_solvers.parts import Parts

SUFFIXES = (".lp", ".mps", ".nl", ".json")
FORMS = ("to_pyomo()", "to_cvxpy()", *SUFFIXES)
NO_FORM = (
    "No form can. Solve it with a back end that calls Python, such as 'scipy', "
    "or state the region with from_pyomo or from_cvxpy."
)
# The language in which each form needs a nonlinear function. The others can hold none.
_LANGUAGES = {"to_pyomo()": "pyomo", ".nl": "pyomo", "to_cvxpy()": "cvxpy"}


def obstacles_to(form: str, program: Parts) -> list[str]:
    """Name the parts of a program that a form cannot hold."""
    found = []
    if form not in ("to_cvxpy()", ".json"):
        found += sorted({f"{cone.kind} cones" for cone in program.conics})
    language = _LANGUAGES.get(form)
    if any(language not in h.native for h in program._functions):
        found.append(f"a function with no {language} form" if language else "nonlinear functions")
    elif language == "cvxpy" and not cvxpy.is_convex(program):
        found.append("an objective or a constraint that is not convex by its rules")
    return found
