"""The confidence that a classification rule can claim, given a normal posterior for the mean."""

from feasopt.rules._exact import Probability
from feasopt.rules._public import confidence, probability

__all__ = ["Probability", "confidence", "probability"]
