"""Measure how far the links lie on a known graph."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel._parallel import Workers, in_chunks
from netpanel._records import record
from netpanel._typing import Floats, Ints
from netpanel.analysis.homophily.rewiring import rewired
from netpanel.estimation.mean_group import Coefficients
from netpanel.output.report import Displayed
from netpanel.output.tables.summary import Summary, summary_of


@record("overlap")
@dataclass(frozen=True, eq=False, repr=False)
class Overlap(Displayed):
    """This compares the links on a known graph with chance. See :meth:`Results.overlap`.

    Attributes
    ----------
    n_links,n_on_graph : int
    expected : float
        The mean number on the graph once the links are rewired.
    pval : float
        The share of rewirings with at least as many.
    table : DataFrame
        ``pairs``, ``links``, ``expected`` and ``pval`` for the whole graph and, if its weights
        differ, for each quarter of them, from the smallest. Up to four different weights each
        have their own row.
    """

    n_links: int
    n_on_graph: int
    expected: float
    pval: float
    table: pd.DataFrame

    @property
    def stat(self) -> int:
        """The same as ``n_on_graph``."""
        return self.n_on_graph

    def summary(self, **options: Any) -> Summary:
        """Return the counts as a table. :class:`Summary` lists the options."""
        note = (
            f"{self.n_on_graph} of {self.n_links} links lie on the graph. Expected numbers and "
            "one-sided p-values come from rewirings in which every unit keeps its degrees, and "
            "a pair that is linked both ways moves as one."
        )
        return summary_of(self.table, "Links on the known graph", [note], ["weight"], options)


def _classes(weights: Floats) -> Ints:
    """Return each weight's quarter; or its rank, if there are no more than four different ones."""
    values, ranks = np.unique(weights, return_inverse=True)
    if len(values) <= 4:
        return ranks
    quarters = np.searchsorted(np.quantile(weights, [0.25, 0.5, 0.75]), weights)
    return np.unique(quarters, return_inverse=True)[1]


def _counts(targets: Ints, sources: Ints, by_class: sparse.csr_matrix) -> Ints:
    """Count the links on the graph: in all, and in each class of weight."""
    found = np.asarray(by_class[targets, sources]).ravel() if len(targets) else targets
    counts = np.bincount(found, minlength=by_class.max() + 1)[1:]
    return np.r_[counts.sum(), counts]


def _rewire(
    job: tuple[Ints, Ints, sparse.csr_matrix], seeds: list[np.random.SeedSequence]
) -> Floats:
    targets, sources, by_class = job
    drawn = (rewired(targets, sources, by_class.shape[0], np.random.default_rng(s)) for s in seeds)
    return np.array([_counts(*new, by_class) for new in drawn])


def overlap_of(
    links: Coefficients,
    graph: sparse.csr_matrix,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> Overlap:
    graph.eliminate_zeros()
    classes = _classes(graph.data)
    by_class = sparse.csr_matrix((classes + 1, graph.indices, graph.indptr), graph.shape)
    # All rewirings start from a first one, and not from the links. Then the p-value holds
    # even where swaps mix slowly (Besag and Clifford, 1989).
    first, *seeds = seeds
    start = rewired(links.targets, links.sources, graph.shape[0], np.random.default_rng(first))
    job = (*start, by_class)
    chance = np.vstack(workers.map(_rewire, job, in_chunks(seeds, 50), "Rewiring"))
    observed = _counts(links.targets, links.sources, by_class)
    spans = [graph.data[classes == k] for k in range(len(observed) - 1)]
    names = [f"{v.min():.4g}" + (f" to {v.max():.4g}" if np.ptp(v) else "") for v in spans]
    columns = {
        "pairs": [graph.nnz, *map(len, spans)],
        "links": observed,
        "expected": chance.mean(axis=0),
        "pval": (1 + (chance >= observed).sum(axis=0)) / (1 + len(seeds)),
    }
    table = pd.DataFrame(columns, pd.Index(["all", *names], name="weight"))
    expected, pval = table.iloc[0, 2:].tolist()
    table = table if len(names) > 1 else table.iloc[:1]
    return Overlap(len(links.targets), int(observed[0]), expected, pval, table)
