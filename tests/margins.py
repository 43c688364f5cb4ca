"""The margin that a measured error rate is allowed: three standard errors."""

import numpy as np


def at_most(share, level, count):
    assert share <= level + 3 * np.sqrt(level * (1 - level) / count)
