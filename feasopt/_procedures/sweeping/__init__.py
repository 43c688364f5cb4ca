"""Many limits at once. ``procedure`` narrows the bounds, and ``rectangles`` reads verdicts off."""
