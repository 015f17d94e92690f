"""Estimate who affects whom in a panel: latent dual networks by IV screening.

The names below, with ``netpanel.datasets`` and ``netpanel.simulation``, are the public
interface. Every other module is internal.
"""

from netpanel import datasets, simulation
from netpanel._version import __version__
from netpanel.data.edges import edge_list
from netpanel.design.decay import Decay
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
from netpanel.report.hypotheses import HypothesisTest
from netpanel.results.comparison import compare, compare_links
from netpanel.results.connectedness import Connectedness
from netpanel.results.effects import Effects
from netpanel.results.homophily import Homophily
from netpanel.results.impulse import ImpulseResponse
from netpanel.results.overlap import Overlap
from netpanel.results.reports import NetworkTest, Report
from netpanel.results.results import Results, register_maketables, register_stargazer
from netpanel.results.rolling import Rolling
from netpanel.results.selection import Selection
from netpanel.storage import format1 as _format1
from netpanel.storage import load
from netpanel.tables.document import Math
from netpanel.tables.summary import Summary

_format1.install()

__all__ = [
    "Connectedness",
    "DataError",
    "DataWarning",
    "Decay",
    "DualNetworkPanel",
    "Effects",
    "FormulaError",
    "Homophily",
    "HypothesisTest",
    "ImpulseResponse",
    "Math",
    "MissingExtraError",
    "NetPanelError",
    "NetPanelWarning",
    "NetworkTest",
    "OptionError",
    "Overlap",
    "ReliabilityWarning",
    "Report",
    "Results",
    "Rolling",
    "Selection",
    "StabilityWarning",
    "Summary",
    "__version__",
    "compare",
    "compare_links",
    "datasets",
    "edge_list",
    "load",
    "register_maketables",
    "register_stargazer",
    "simulation",
]
