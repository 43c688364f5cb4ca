"""The best feasible system.

``procedure`` has ``race`` or ``cheapest_first`` choose whom to sample. Both ask ``contest``, which
holds the rule and its proof.
"""
