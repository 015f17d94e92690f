"""A ``Selection`` gives the selected links their units' labels."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from netpanel._messages import count
from netpanel._public import public
from netpanel._records import record
from netpanel.analysis.fit import frames
from netpanel.inference.diagnostics.direction import reviewed
from netpanel.panel.arrays import Panel
from netpanel.selection.criteria import Criteria
from netpanel.selection.search import Finding
from netpanel.selection.select import support_of
from netpanel.storage.stored import Saved


@record("selection")
@public
class Selection(Saved):
    """A selection holds the links that :meth:`DualNetworkPanel.select` chose by one rule.

    Pass it to ``fit(links=...)`` to estimate them.
    """

    def __init__(
        self, panel: Panel, method: str, criteria: Criteria, findings: Sequence[Finding]
    ) -> None:
        self._panel, self._method, self._criteria = panel, method, criteria
        self._findings = tuple(findings)

    @property
    def method(self) -> str:
        """The rule that was used."""
        return self._method

    @property
    def support(self) -> pd.DataFrame:
        """The matrix that is True where the column's unit is a source of the row's."""
        return frames.square(support_of(self._findings), self._panel.units)

    @property
    def links(self) -> pd.DataFrame:
        """The links, one to a row, as in :attr:`Results.links` but without what needs estimates.

        The columns are ``source``, ``target``, ``stage``, ``qvalue`` and ``explanation``.
        """
        return frames.selected(self._near, self._panel.units)

    @property
    def paths(self) -> pd.DataFrame:
        """The selection's decisions, one to a row, as in :attr:`Results.paths`."""
        return frames.paths(self._findings, self._panel.units)

    @property
    def evidence(self) -> pd.DataFrame:
        """The pairs that came near selection, one to a row, the strongest first.

        The columns are ``source``, ``target``, ``statistic`` (given the target's other links),
        ``qvalue``, ``selected`` and ``explanation`` (as in :attr:`Results.links`). The q-value is
        the smallest false discovery rate at which the pair would pass. It lists the selected
        links, every pair with a q-value of at most 0.5, each target's best refused candidate, and
        the pairs that the adaptive method set aside.
        """
        return frames.evidence(self._near, self._panel.units)

    @cached_property
    def _near(self) -> Sequence[Finding]:
        return reviewed(self._panel, self._method, self._criteria, self._findings)

    @property
    def skipped(self) -> pd.DataFrame:
        """The candidate links (``source``, ``target``) that had no instrument of their own."""
        return frames.skipped(self._findings, self._panel.units)

    def _edges(self) -> pd.DataFrame:
        return frames.selected(self._findings, self._panel.units)[["source", "target"]]

    def _stored(self) -> dict[str, Any]:
        return {
            name: vars(self)[f"_{name}"] for name in ("panel", "method", "criteria", "findings")
        }

    def __repr__(self) -> str:
        links = count(sum(len(found.links) for found in self._findings), "link")
        return f"<Selection by {self._method}: {links} among {len(self._findings)} units>"
