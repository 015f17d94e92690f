"""Each error and warning gives the cause, what it concerns, and the remedy."""

__all__ = [
    "DataError",
    "DataWarning",
    "FormulaError",
    "MissingExtraError",
    "NetPanelError",
    "NetPanelWarning",
    "OptionError",
    "ReliabilityWarning",
    "StabilityWarning",
]


class NetPanelError(Exception):
    """Every error that netpanel raises derives from this class."""


class DataError(NetPanelError, ValueError):
    """The data, or a network given with it, cannot be used as it is."""


class FormulaError(NetPanelError, ValueError):
    """The formula cannot be read, or does not define a model that can be estimated."""


class OptionError(NetPanelError, ValueError, TypeError):
    """An argument is unknown, or has a value or type that is not allowed."""


class MissingExtraError(NetPanelError, ImportError):
    """An optional package is needed and is not installed."""


class NetPanelWarning(UserWarning):
    """Every warning that netpanel gives derives from this class."""


class DataWarning(NetPanelWarning):
    """Part of the input was set aside, or was read in a way that deserves a look."""


class ReliabilityWarning(NetPanelWarning):
    """The errors or instruments break an assumption, so links or estimates may be wrong."""


class StabilityWarning(NetPanelWarning):
    """The estimated system is explosive or nearly singular, so effects cover only a part."""
