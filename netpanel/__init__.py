"""Estimate who affects whom in a panel: latent dual networks by IV screening.

The names below, with ``netpanel.datasets`` and ``netpanel.simulation``, are the public
interface. Every other module is internal.
"""

from netpanel import datasets, simulation
from netpanel._version import __version__
from netpanel.analysis.checks.of_model import NetworkTest
from netpanel.analysis.connectedness.result import Connectedness
from netpanel.analysis.effects.result import Effects
from netpanel.analysis.fit.hypotheses import HypothesisTest
from netpanel.analysis.homophily.attributes import Homophily
from netpanel.analysis.homophily.overlap import Overlap
from netpanel.analysis.responses.result import ImpulseResponse
from netpanel.analysis.rolling.result import Rolling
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
from netpanel.inputs.design.decay import Decay
from netpanel.inputs.networks.edges import edge_list
from netpanel.model import DualNetworkPanel
from netpanel.output.report import Report
from netpanel.output.tables.document import Math
from netpanel.output.tables.summary import Summary
from netpanel.results.comparison import compare, compare_links
from netpanel.results.results import Results, register_maketables, register_stargazer
from netpanel.results.selection import Selection
from netpanel.storage import format1 as _format1
from netpanel.storage import load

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
