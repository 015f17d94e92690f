"""The network that a fit found."""

from typing import Any

import pandas as pd

from netpanel import _options as check
from netpanel._parallel import Workers
from netpanel._typing import Seed
from netpanel.data.networks import read_weights
from netpanel.interop import graphs
from netpanel.network import structure
from netpanel.report import frames
from netpanel.report.fitted_model import FittedModel
from netpanel.results import reports
from netpanel.results.homophily import Homophily, homophily
from netpanel.results.overlap import Overlap, overlap_of
from netpanel.results.reports import Report


class LinksMembers:
    _fitted: FittedModel

    @property
    def links(self) -> pd.DataFrame:
        """A row a link: ``source``, ``target``, ``coef``, ``std_err``, ``pvalue``, and more.

        ``kind`` is its sign, ``weight`` its entry in W1 or W2, and ``stage`` when it was added
        (0 if it was given). The p-values ignore that the link was selected for being large;
        ``qvalue`` does not. ``explanation`` is what accounts best for the pair: ``"link"``,
        ``"shared cause"``, ``"direct spillover"`` of the source's covariate, or ``"unclear"``.
        ``direction`` is ``"established"`` for a ``"link"`` that the reverse one would not explain,
        and otherwise ``"undetermined"``. ``lower`` and ``upper`` bound a 95% interval that is valid
        under weak instruments. They are infinite if the link's size is not identified, and such a
        link is never established. They and ``pvalue`` rest on the link's own data, also under
        shrinkage. If links have no lag 0, ``coef`` is the sum of the columns ``W.lag(...)``.
        If some links were ``required``, the column ``imposed`` marks them.
        """
        return frames.links(self._fitted)

    @property
    def evidence(self) -> pd.DataFrame:
        """A row for each pair that came near, as in :attr:`Selection.evidence`."""
        return frames.evidence(self._fitted.near, self._fitted.panel.units.copy())

    @property
    def paths(self) -> pd.DataFrame:
        """A row a decision: ``target``, ``stage``, ``source``, ``statistic``, ``threshold``.

        ``action`` is add, drop or stop, with its ``reason`` and the ``nobs`` behind it. A stop
        shows the best candidate that was refused. The statistic is t, or Wald for a block.
        """
        return frames.paths(self._fitted.fit.findings, self._fitted.panel.units.copy())

    @property
    def adjacency(self) -> pd.DataFrame:
        """The discovered links A: ``A.loc[i, j]`` is the effect of j's outcome on i's.

        A row is the target. networkx's matrices have a row for each source.
        """
        return frames.square(
            self._fitted.estimates.matrix().toarray(), self._fitted.panel.units.copy()
        )

    @property
    def reinforcing(self) -> pd.DataFrame:
        """W1: the positive links, with rows that sum to one or are zero."""
        return frames.square(
            structure.signed_weights(self._fitted.estimates.matrix(signed=True), 1),
            self._fitted.panel.units.copy(),
        )

    @property
    def displacement(self) -> pd.DataFrame:
        """W2: the negative links as positive weights, with rows that sum to one or are zero."""
        return frames.square(
            structure.signed_weights(self._fitted.estimates.matrix(signed=True), -1),
            self._fitted.panel.units.copy(),
        )

    @property
    def network_stats(self) -> pd.Series:
        """Number of links, density, spectral radius, in-degrees and shares by sign."""
        return pd.Series(self._fitted.network_stats, name="network", dtype=float)

    @property
    def degrees(self) -> pd.DataFrame:
        """Each unit's number of sources (``in_``) and targets (``out_``), in all and by sign."""
        return frames.degrees(self._fitted)

    @property
    def centrality(self) -> Report:
        """By unit: the ``influence`` of its shock on the others, and its ``exposure`` to theirs.

        They sum its column and its row of ``(I - A)^-1`` off the diagonal, known weights included.
        Each also comes in a ``_positive`` and a ``_negative`` part. They are effects within the
        period of the shock; if links act only with a delay, summed over time.
        """
        return reports.centrality(self._fitted)

    @check.known_keywords
    def homophily(self, attribute: Any, kind: str | None = None) -> Homophily:
        """Whether linked units are more alike than unlinked ones.

        Parameters
        ----------
        attribute : Series, dict or DataFrame
            By unit label: a number for each unit, a group for each unit, or a distance matrix.
        kind : {"distance", "groups"}, optional
            By default numbers are distances apart, and anything else is a group.
        """
        return homophily(
            self._fitted.estimates.matrix() != 0, self._fitted.panel.units.copy(), attribute, kind
        )

    @check.known_keywords
    def overlap(
        self,
        graph: Any,
        reps: int = 999,
        seed: Seed = None,
        *,
        directed: bool = True,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> Overlap:
        """How many links lie on a known graph, against networks with the same degrees.

        Parameters
        ----------
        graph : network
            In any form that ``links`` takes. If its weights differ, as distances do, the links
            are also counted by quarter of the weights.
        reps, seed
            The rewirings, in which every unit keeps its numbers of sources and targets. A pair
            that is linked both ways moves as one.
        directed : bool
            False counts a pair of the graph both ways, as for a list of borders.
        """
        weights = read_weights(graph, self._fitted.panel, "graph")
        if not check.flag("directed", directed):
            weights = weights + (weights.T - weights.T.multiply(weights != 0))
        seeds = check.spawn_seeds(seed, 1 + check.whole("reps", reps, 1, 1_000_000))
        workers = Workers(n_jobs, progress)
        return overlap_of(self._fitted.estimates.coefficients, weights.tocsr(), seeds, workers)

    @check.known_keywords
    def to_networkx(self, weight: str = "coef") -> Any:
        """A ``DiGraph`` with edges from source to target, which carry the columns of ``links``.

        networkx writes a matrix with a row for each *source*, the transpose of ``adjacency``.
        To hand one back, use ``netpanel.edge_list(matrix, rows="source")``, or the graph itself.

        Parameters
        ----------
        weight : {"coef", "weight"}
            The column of ``links`` that becomes the edges' ``weight``. The default is the signed
            entry in A. ``"weight"`` is the entry in W1 or W2, which has no sign.
        """
        weight = check.choice("weight", weight, ("weight", "coef"))
        return graphs.to_networkx(self._fitted.panel.units.copy(), self.links, weight)

    @check.known_keywords
    def to_libpysal(self, kind: str | None = None) -> Any:
        """A libpysal ``W``: ``"reinforcing"`` (W1), ``"displacement"`` (W2), ``"adjacency"``.

        As in ``adjacency``, a row is the *target*: a unit's neighbours are its sources. Only
        ``"adjacency"`` keeps the signs. Without a kind it is W1, if that has all the links.
        """
        return graphs.to_libpysal(self._fitted.panel.units.copy(), self.links, kind)
