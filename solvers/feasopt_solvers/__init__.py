"""feasopt's solver layer: programs and back ends, and nothing of statistics.

Programs should import its public names from ``feasopt.solvers``.
"""
