"""Simulate panels with a known network, and measure how well it is recovered."""

from netpanel.simulation._monte_carlo import monte_carlo
from netpanel.simulation._plant import Planted, plant
from netpanel.simulation._recovery import recovery
from netpanel.simulation._simulate import Simulation, simulate

__all__ = ["Planted", "Simulation", "monte_carlo", "plant", "recovery", "simulate"]
