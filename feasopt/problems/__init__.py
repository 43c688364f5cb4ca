"""Test problems whose truth is known: the papers' and an inventory benchmark."""

from feasopt.problems._inventory import inventory
from feasopt.problems._papers import batur_kim, lee, linear, slides, sphere
from feasopt.problems._problem import Problem

__all__ = ["Problem", "batur_kim", "inventory", "lee", "linear", "slides", "sphere"]
