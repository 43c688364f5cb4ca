"""From text to quantities, and to the limits, tolerances and objectives that are set on them.

``syntax`` reads the text, and ``reading`` makes each ``Quantity`` of it, once. A ``Requirement`` is
a quantity with a limit, and a region keeps its own in its ``Meaning``. Whatever needs to know what
a constraint is about asks those: no label is read for its meaning.
"""
