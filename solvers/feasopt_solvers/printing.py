"""Write a program as the equations that it stands for."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from feasopt_solvers.parts import Conic, Parts


def format_sum(coefficients: Iterable[float], names: Iterable[str], constant: float = 0.0) -> str:
    """Write a weighted sum, such as ``2 x - y + 1``."""
    text = ""
    for weight, name in [*zip(coefficients, names, strict=True), (constant, "")]:
        if weight:
            size = f"{abs(weight):.6g}"
            term = name if size == "1" and name else f"{size} {name}".strip()
            sign = "-" if weight < 0 else "+"
            text += f" {sign} {term}" if text else sign.strip("+") + term
    return text or "0"


def _format_conic(cone: Conic, x: tuple[str, ...]) -> str:
    z = [format_sum(row, x, f) for row, f in zip(cone.F, cone.f, strict=True)]
    if cone.kind == "semidefinite":
        rows = (", ".join(z[i : i + cone.order]) for i in range(0, len(z), cone.order))
        return f"[{'; '.join(rows)}] ⪰ 0"
    if cone.kind == "power":
        return f"|{z[2]}| ≤ ({z[0]})^{cone.power:.6g}·({z[1]})^{1 - cone.power:.6g}"
    return f"({z[1]})·exp(({z[0]}) / ({z[1]})) ≤ {z[2]}"


def format_program(program: Parts) -> str:
    """Write the objective, then one constraint a line."""
    p, x = program, program.variables
    weights, terms = list(p.c), list(x)
    if p.P is not None:
        for i, j in zip(*np.nonzero(np.triu(p.P)), strict=True):
            weights.append(p.P[i, j] / (2 if i == j else 1))
            terms.append(f"{x[i]}²" if i == j else f"{x[i]}·{x[j]}")
    if p.objective is not None:
        weights.append(1.0)
        terms.append(p.objective.text)

    lines = [f"{format_sum(a, x)} ≤ {b + 0.0:.6g}" for a, b in zip(p.A, p.b, strict=True)]
    lines += [f"{format_sum(a, x)} = {b + 0.0:.6g}" for a, b in zip(p.A_eq, p.b_eq, strict=True)]
    for cone in p.cones:
        entries = ", ".join(format_sum(row, x, f) for row, f in zip(cone.F, cone.f, strict=True))
        lines.append(f"‖({entries})‖ ≤ {format_sum(cone.d, x, cone.e)}")
    lines += [_format_conic(cone, x) for cone in p.conics]
    lines += [f"{h.text} ≤ 0" for h in p.nonlinear]
    for name, low, high in zip(x, p.lower, p.upper, strict=True):
        left = f"{low:.6g} ≤ " if np.isfinite(low) else ""
        right = f" ≤ {high:.6g}" if np.isfinite(high) else ""
        if left or right:
            lines.append(left + name + right)
    if p.binary:
        lines.append(", ".join(x) + " ∈ {0, 1}")

    sense = "maximise" if p.maximize else "minimise"
    head = f"{p.name}\n  {sense}    {format_sum(weights, terms, p.constant)}"
    return head + "\n  subject to  " + "\n              ".join(lines) if lines else head
