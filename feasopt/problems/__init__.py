"""Test problems whose truth is known: the papers', an inventory benchmark, and geometry."""

from feasopt.problems._geometry import geometry
from feasopt.problems._inventory import inventory
from feasopt.problems._papers import batur_kim, lee, linear, slides, sphere
from feasopt.problems._problem import Problem

__all__ = ["Problem", "batur_kim", "geometry", "inventory", "lee", "linear", "slides", "sphere"]
