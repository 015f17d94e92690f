"""Estimate who affects whom in a panel: latent dual networks by IV screening.

The names below, with ``netpanel.datasets`` and ``netpanel.simulation``, are the public
interface. Every other module is internal.
"""

from netpanel import datasets, simulation
from netpanel._version import __version__
from netpanel.estimation.inference import HypothesisTest
from netpanel.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    MissingExtraError,
    NetPanelError,
    NetPanelWarning,
    OptionError,
    ReliabilityWarning,
    StabilityWarning,
)
from netpanel.model import DualNetworkPanel
from netpanel.network.homophily import Homophily
from netpanel.report.effects import Effects
from netpanel.report.overview import compare
from netpanel.report.selection import Selection
from netpanel.report.summary import Summary
from netpanel.report.tables import Math
from netpanel.results import Results, register_stargazer
from netpanel.storage import format1 as _format1
from netpanel.storage import load

_format1.install()

__all__ = [
    "DataError",
    "DataWarning",
    "DualNetworkPanel",
    "Effects",
    "FormulaError",
    "Homophily",
    "HypothesisTest",
    "Math",
    "MissingExtraError",
    "NetPanelError",
    "NetPanelWarning",
    "OptionError",
    "ReliabilityWarning",
    "Results",
    "Selection",
    "StabilityWarning",
    "Summary",
    "__version__",
    "compare",
    "datasets",
    "load",
    "register_stargazer",
    "simulation",
]
