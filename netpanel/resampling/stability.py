"""Select again on subsamples of time blocks."""

from collections import Counter
from dataclasses import replace

import numpy as np

from netpanel._parallel import Workers
from netpanel._typing import Bools
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Prepared
from netpanel.selection.select import select_links

# Blocks are left out and never repeated: a repeated period would count as fresh evidence.
KEPT_SHARE = 0.75


def selection_counts(
    series: Prepared,
    criteria: Criteria,
    method: str,
    block_length: int,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> Counter[tuple[int, int]]:
    """In how many subsamples each (target, source) is selected."""
    if isinstance(criteria.min_overlap, int):
        criteria = replace(criteria, min_overlap=max(int(criteria.min_overlap * KEPT_SHARE), 1))
    job = (series, criteria, method, block_length)
    return Counter(
        link for links in workers.map(_resample, job, seeds, "Resampling") for link in links
    )


def draw_periods(used: Bools, block_length: int, rng: np.random.Generator) -> Bools:
    """Cut the used periods into blocks from a random start, and keep most of them."""
    periods = np.roll(np.flatnonzero(used), rng.integers(used.sum()))
    blocks = np.split(periods, range(block_length, len(periods), block_length))
    shuffled = np.concatenate([blocks[k] for k in rng.permutation(len(blocks))])
    kept = np.zeros_like(used)
    kept[shuffled[: round(KEPT_SHARE * len(periods))]] = True
    return kept


def _resample(
    job: tuple[Prepared, Criteria, str, int], seed: np.random.SeedSequence
) -> list[tuple[int, int]]:
    series, criteria, method, block_length = job
    periods = draw_periods(
        series.as_target.sum(axis=0) > 0, block_length, np.random.default_rng(seed)
    )
    findings = select_links(series.restricted(periods), criteria, method)
    return [(target, source) for target, found in enumerate(findings) for source in found.links]
