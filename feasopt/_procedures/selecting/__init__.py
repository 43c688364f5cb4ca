"""The best feasible system.

``procedure`` has ``race`` or ``cheapest_first`` choose whom to sample. Both ask ``contest``, which
holds the rule and its proof. That asks ``levels`` for its shares of α, ``scores`` for bounds on
each system alone, and ``differences`` for bounds on pairs, which are rebuilt from the ``history``.
"""
