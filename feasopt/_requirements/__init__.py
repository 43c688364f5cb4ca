"""From text to quantities, and to the limits, tolerances and objectives that are set on them."""
