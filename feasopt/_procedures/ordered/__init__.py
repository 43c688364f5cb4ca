"""Designs that are in a known order, so that one verdict settles many.

``designs`` says where each system lies, and ``lattice`` does so for a space that is never listed.
``order`` draws the inferences and holds their proof; ``checking`` tests the order on the data. Over
those, ``mapping`` classifies and ``climbing`` selects. ``threshold`` follows one parameter to where
feasibility changes, as ``aiming`` guides it, and ``bracket`` says what its ``probes`` have proved.
"""
