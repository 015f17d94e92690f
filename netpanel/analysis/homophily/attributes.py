"""Test whether linked units are more alike than unlinked ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from netpanel import _options as check
from netpanel._messages import count, listing
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.estimation.distributions import two_sided
from netpanel.exceptions import DataError
from netpanel.inputs.frames.columns import interpret
from netpanel.inputs.frames.frame import blank
from netpanel.inputs.networks.geography import of_units
from netpanel.output.tables.summary import Summary, summary_of
from netpanel.storage.stored import Stored

_SHUFFLES = 999
MOST_UNITS = 10_000
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


@record("homophily")
@dataclass(frozen=True)
class Homophily(Stored):
    """This says how alike linked units are. The fields of the other kind of attribute are NaN.

    Attributes
    ----------
    kind : {"distance", "groups"}
    n_links : int
    stat : float
        For distances, the Wilcoxon rank-sum z, negative if linked pairs are closer. For groups,
        the number of links within a group.
    pval,pval_permutation : float
        Two-sided, from that statistic against 999 fixed shuffles of the units' labels. They are
        the same, but in a file without ``pval_independent``, where ``pval`` holds that.
    pval_independent : float
        The paper's: from the rank-sum test, or Fisher's exact test. They treat pairs as
        independent, so it is too small where there are hubs or mutual links.
    rhi : float
        The paper's relative homophily index, ``median_linked / median_unlinked``.
    median_linked,median_unlinked : float
        Median distance between units with and without a link.
    share_within,share_expected : float
        The share of links that stay within a group, and the share of all pairs that do.
    """

    kind: str
    n_links: int
    stat: float = np.nan
    pval: float = np.nan
    rhi: float = np.nan
    median_linked: float = np.nan
    median_unlinked: float = np.nan
    share_within: float = np.nan
    share_expected: float = np.nan
    pval_permutation: float = np.nan
    pval_independent: float = np.nan

    @property
    def _textbook(self) -> float:
        return self.pval if np.isnan(self.pval_independent) else self.pval_independent

    def summary(self, **options: Any) -> Summary:
        """Return the comparison as a table. :class:`Summary` lists the options."""
        shown, test = ["median_linked", "median_unlinked", "rhi"], "the rank-sum test"
        if self.kind == "groups":
            shown, test = ["share_within", "share_expected"], "Fisher's exact test"
        note = (
            f"The p-value is from {_SHUFFLES} shuffles of the units, and allows for pairs that "
            f"share a unit. If pairs were independent, {test} would give "
            f"{self._textbook:.3f}."
        )
        values = {name: [getattr(self, name)] for name in ("n_links", *shown)}
        frame = pd.DataFrame(values | {"pval": [self.pval_permutation]})
        return summary_of(frame, "Homophily", [note], [], options)

    def __repr__(self) -> str:
        title = f"Homophily of {count(self.n_links, 'link')}"
        if np.isnan(self.pval):
            return f"{title}: not defined without both linked and unlinked pairs."
        tests = f"p-value = {self._textbook:.4f}"
        if not np.isnan(self.pval_independent):
            tests += ", if pairs were independent"
        tests += f"\nPermuting the units: p-value = {self.pval_permutation:.3f}"
        if self.kind == "groups":
            return (
                f"{title}\nWithin a group: {self.share_within:.1%}, against "
                f"{self.share_expected:.1%} by chance\n"
                f"Fisher's exact test: {tests}"
            )
        return (
            f"{title}\nMedian distance: {self.median_linked:.4g} linked, "
            f"{self.median_unlinked:.4g} unlinked (RHI = {self.rhi:.3f})\n"
            f"Rank-sum test: z = {self.stat:.3f}, {tests}"
        )


def homophily(
    links: sparse.csr_matrix, units: pd.Index, attribute: Any, kind: str | None
) -> Homophily:
    """Compare linked with unlinked ordered pairs of units."""
    kind = None if kind is None else check.choice("kind", kind, ("distance", "groups"))
    if len(units) > MOST_UNITS:
        raise DataError(
            f"homophily() compares all pairs of units, and is limited to {MOST_UNITS:,} units. The "
            f"panel has {len(units):,}: give overlap() a graph of the pairs that are alike."
        )
    linked, pairs = links.toarray(), ~np.eye(len(units), dtype=bool)
    if isinstance(attribute, pd.DataFrame) and attribute.shape[1] != 1:
        if kind == "groups" or not attribute.columns.isin(units).any():
            raise DataError(
                "A frame is read as distances, with the units' labels on rows and columns. "
                "Give one column for a number or a group, or turn coordinates into distances."
            )
        rows = of_units(of_units(attribute, units, "attribute").T, units, "attribute").T
        distance = rows.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        return _by_distance(distance[pairs], linked)
    if not isinstance(attribute, Mapping | pd.Series | pd.DataFrame):
        raise DataError(
            "attribute must carry the units' labels. Give a Series or dict with a value for each "
            "unit, or a square frame of distances."
        )
    values = attribute.iloc[:, 0] if isinstance(attribute, pd.DataFrame) else pd.Series(attribute)
    values = of_units(values, units, "attribute")
    if (missing := blank(values)).any():
        raise DataError(f"attribute is missing for {listing(units[missing])}. Fill it in.")
    if kind is None:
        numbers = pd.api.types.infer_dtype(values) in _NUMBERS
        # Groups of one say nothing, so such values can only be numbers in disguise.
        kind = "distance" if numbers or values.is_unique else "groups"
    if kind == "groups":
        groups = pd.factorize(values)[0]
        return _by_group((groups[:, None] == groups)[pairs], linked)
    level = pd.to_numeric(interpret(values.astype(object), "attribute"), errors="coerce").to_numpy(
        dtype=float
    )
    return _by_distance(np.abs(level[:, None] - level)[pairs], linked)


def _permuted(scores: Floats | Bools, network: Bools) -> float:
    """Return the two-sided p-value of the links' total score, from permutations of the units."""
    matrix = np.zeros(network.shape)
    matrix[~np.eye(len(network), dtype=bool)] = scores - scores.mean()
    (targets, sources), rng = np.nonzero(network), np.random.default_rng(0)
    orders = (rng.permutation(len(network)) for _ in range(_SHUFFLES))
    totals = np.abs([matrix[order[targets], order[sources]].sum() for order in orders])
    observed = abs(matrix[targets, sources].sum())
    return (1 + int(np.count_nonzero(totals >= observed - 1e-9))) / (1 + _SHUFFLES)


def _by_distance(distance: Floats, network: Bools) -> Homophily:
    linked = network[~np.eye(len(network), dtype=bool)]
    if not np.isfinite(distance).all():
        raise DataError(
            "attribute has entries that are not finite numbers. Correct them, or give groups "
            "that have several members."
        )
    if linked.all() or not linked.any():
        return Homophily("distance", int(linked.sum()))
    near, far = distance[linked], distance[~linked]
    ranks = pd.Series(distance).rank().to_numpy()
    # The variance of the ranks themselves, which corrects for ties.
    error = np.sqrt(ranks.var(ddof=1) * near.size * far.size / ranks.size)
    z = float((ranks[linked] - ranks.mean()).sum() / error) if error else 0.0
    medians = float(np.median(near)), float(np.median(far))
    rhi = medians[0] / medians[1] if medians[1] else np.nan
    pval, textbook = _permuted(ranks, network), float(two_sided(z))
    return Homophily(
        "distance",
        near.size,
        z,
        pval,
        rhi,
        *medians,
        pval_permutation=pval,
        pval_independent=textbook,
    )


def _by_group(same: Bools, network: Bools) -> Homophily:
    linked = network[~np.eye(len(network), dtype=bool)]
    if linked.all() or not linked.any():
        return Homophily("groups", int(linked.sum()), share_expected=float(same.mean()))
    from scipy import stats  # slow to import

    table = [[np.count_nonzero(a & b) for b in (same, ~same)] for a in (linked, ~linked)]
    pval = _permuted(same, network)
    return Homophily(
        "groups",
        int(linked.sum()),
        stat=float(table[0][0]),
        pval=pval,
        share_within=float(same[linked].mean()),
        share_expected=float(same.mean()),
        pval_permutation=pval,
        pval_independent=float(stats.fisher_exact(table)[1]),
    )
