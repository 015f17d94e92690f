"""What users hold: Results, Selection and Effects. Only the names in ``netpanel`` are public."""

import sys
from typing import Any

from netpanel._records import record
from netpanel.interop.stargazer import teach_stargazer
from netpanel.results.handover_methods import HandoverMethods
from netpanel.results.plot_methods import PlotMethods
from netpanel.results.table_methods import TableMethods


@record("results")
class Results(TableMethods, PlotMethods, HandoverMethods):
    """What :meth:`DualNetworkPanel.fit` found. It is immutable, and can be saved and pickled.

    In every matrix a row is the target and a column the source.
    """

    def __init__(self, *args: Any, **fields: Any) -> None:
        super().__init__(*args, **fields)
        if "stargazer.stargazer" in sys.modules:
            register_stargazer()


def register_stargazer() -> None:
    """Let ``Stargazer([results, ...])`` take netpanel's results.

    This happens by itself if stargazer was imported before the fit.
    """
    teach_stargazer(Results)
