"""Select again on subsamples of time blocks."""

from collections import Counter
from dataclasses import replace

import numpy as np

from netpanel._parallel import Workers
from netpanel._typing import Bools
from netpanel.inference.plan import Plan
from netpanel.panel.arrays import Panel
from netpanel.selection.search import link_ends

# Blocks are left out and never repeated: a repeated period would count as fresh evidence.
KEPT_SHARE = 0.75


def selection_counts(
    panel: Panel,
    plan: Plan,
    block_length: int,
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> Counter[tuple[int, int]]:
    """Count the subsamples in which each (target, source) is selected."""
    job = (panel, plan.on_part(KEPT_SHARE), block_length)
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


def _resample(job: tuple[Panel, Plan, int], seed: np.random.SeedSequence) -> list[tuple[int, int]]:
    panel, plan, block_length = job
    periods = draw_periods(
        panel.as_target.sum(axis=0) > 0, block_length, np.random.default_rng(seed)
    )
    return link_ends(plan.select(replace(panel, as_target=panel.as_target & periods)))
