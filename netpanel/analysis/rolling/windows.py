"""Make moving windows, and find what moves in them on panels whose network never changes."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from netpanel._messages import listing, warn
from netpanel._parallel import Workers
from netpanel._typing import Floats, Ints
from netpanel.estimation.mean_group import Coefficients, average
from netpanel.exceptions import DataError, FormulaError, OptionError
from netpanel.inference.plan import Plan
from netpanel.inference.resampling.bootstrap import pilot_process
from netpanel.inference.resampling.process import Process
from netpanel.noise.filters import run_lengths
from netpanel.panel.arrays import Panel
from netpanel.panel.specification import Specification
from netpanel.panel.subsets import estimable_units, of_periods, of_units

# Turnover is the share of the links in this or the last window that are not in both.
MEASURES = ("n_links", "rho_reinforcing", "rho_displacement", "turnover")
_AWAY, _SHORT_GAP = 0.15, 8  # a long stretch exceeds this share of a window, and so many periods


class Window(NamedTuple):
    span: slice
    units: Ints  # those that can be estimated in it
    own: Panel | None = None  # made from its rows alone, if a slice would rest on later ones

    def of(self, panel: Panel) -> Panel:
        return self.own or of_units(of_periods(panel, self.span), self.units)

    def plan(self, panel: Panel, plan: Plan) -> Plan:
        used = np.asarray(panel.as_target.any(axis=0))
        return plan.on_part(used[self.span].sum() / used.sum(), self.units)


@contextmanager
def naming(panel: Panel, span: slice) -> Iterator[None]:
    """Say in which window an error arose."""
    try:
        yield
    except (DataError, FormulaError, OptionError) as error:
        first, *_, last = panel.periods[span]
        raise type(error)(
            f"The window from {first} to {last} cannot be estimated. {error} Or use a longer "
            "window."
        ) from error


def windows_of(spec: Specification, plan: Plan, length: int, step: int) -> list[Window]:
    panel, windows = spec.panel, []
    used = np.flatnonzero(panel.as_target.any(axis=0))
    sources = np.unique([j for found in plan.given for j in found.links]).astype(int)
    spans = [slice(a, b + 1) for a, b in zip(used[::step], used[length - 1 :: step], strict=False)]
    anew = spec.on_spans(spans, pooled=plan.estimator.pooled) if spec.spans_periods else iter(())
    for span in spans:
        with naming(panel, span):
            units: Ints
            if plan.estimator.pooled:
                units = np.flatnonzero(panel.as_target[:, span].sum(axis=1) >= 2)
            else:
                units = estimable_units(of_periods(panel, span))
                staying = np.setdiff1d(units, _passing(panel, sources, span))
                units = staying if len(staying) > 1 else units
            if (own := next(anew, None)) is not None:
                places = own.units.get_indexer(panel.units[units])
                units, own = units[places >= 0], of_units(own, places[places >= 0])
        windows.append(Window(span, units, own))
    counts = np.bincount(np.concatenate([w.units for w in windows]), minlength=len(panel.units))
    if (counts < len(windows)).any():
        warn(
            f"{listing(panel.units[counts < len(windows)])} cannot be estimated in some windows, "
            "and are left out of those: see the column n_units. A longer window keeps more."
        )
    return windows


def _passing(panel: Panel, sources: Ints, span: slice) -> Ints:
    """Return the given sources that are away for a long stretch, which their targets would lose."""
    seen = panel.as_source[sources, span][:, panel.as_target[:, span].any(axis=0)]
    if seen.all():
        return sources[:0]
    stretch = min(max(int(_AWAY * seen.shape[1]), _SHORT_GAP) + 1, seen.shape[1])
    return sources[np.flatnonzero(run_lengths(~seen).max(axis=1) >= stretch)]


def by_chance(
    panel: Panel,
    plan: Plan,
    windows: Sequence[Window],
    seeds: list[np.random.SeedSequence],
    workers: Workers,
) -> Floats:
    """Return the measures in redrawn panels of one network, shaped (draws, windows, MEASURES)."""
    chance = []
    if seeds:
        try:
            process = pilot_process(panel, plan, workers)
        except (DataError, FormulaError) as error:
            raise type(error)(f"{error} Or pass reps=0, to do without chance bands.") from error
        sliced = [window._replace(own=None) for window in windows]
        chance = workers.map(_redrawn, (process, plan, sliced), seeds, "Windows by chance")
    return np.reshape(chance, (len(seeds), len(windows), len(MEASURES)))


def measures(windows: Sequence[Window], found: Sequence[Coefficients]) -> Floats:
    links = [
        set(zip(w.units[c.targets].tolist(), w.units[c.sources].tolist(), strict=True))
        for w, c in zip(windows, found, strict=True)
    ]
    turnover = [np.nan, *(len(a ^ b) / max(len(a | b), 1) for a, b in pairwise(links))]
    rhos = [average(c).params[c.slopes.shape[1] :][:2] for c in found]
    return np.column_stack([list(map(len, links)), rhos, turnover])


def _redrawn(job: tuple[Process, Plan, Sequence[Window]], seed: np.random.SeedSequence) -> Floats:
    process, plan, windows = job
    panel = process.panel_with(process.wild_errors(np.random.default_rng(seed)))
    return measures(windows, [w.plan(panel, plan).coefficients(w.of(panel)) for w in windows])
