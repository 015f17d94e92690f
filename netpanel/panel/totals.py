"""Find the units that are totals of others, as offices publish them beside their parts."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from netpanel._messages import listing
from netpanel._numerics import ratio, unit_rows
from netpanel._typing import Bools, Floats
from netpanel.exceptions import DataError
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.panel.others import of_others

_NAMES = {
    *("world", "wld", "alltotal", "allcountries", "allindustries", "oecd", "oecdtotal"),
    *("europeanunion", "euroarea", "eu15", "eu27", "eu272020", "eu28", "ea19", "ea20", "euu"),
}
_SLACK = 0.01  # of a total's usual step, for the rounding of published figures
_MOST_UNITS, _TRIED = 300, 12  # totals of some units are sought among so many, and for so many


def refuse_totals(units: pd.Index, *series: Floats) -> None:
    """Refuse units that total others in any ``series`` (units, periods), the outcome first."""
    if len(units) < 3:
        return
    summed = sorted({unit for values in series for unit in _totals(values)})
    if len(found := units[summed] if summed else units[_named(units, series[0])]):
        raise DataError(
            f"{listing(found)} {'is' if summed else 'is named like'} the sum or the mean of other "
            "units. Such a total holds their errors, and passes for a source of them all. Drop "
            f"it: data[~data[{units.name!r}].isin({found.tolist()})], or for a wide table "
            f"table.drop(columns={found.tolist()})."
            + " If it is a unit like the others, give it another label."
            * (not summed)
        )


def _named(units: pd.Index, outcome: Floats) -> Bools:
    words = np.array([re.sub(r"[\W_]", "", str(unit).lower()) for unit in units])
    named = np.isin(words, list(_NAMES))
    if "total" in words:  # also a firm, so it must be the unit that moves most like the others
        likeness = _likeness(np.nan_to_num(np.diff(outcome, axis=1)))
        named |= (words == "total") & (likeness >= max(likeness.max(), 0.5))
    return named


def _likeness(steps: Floats) -> Floats:
    return (unit_rows(steps) * unit_rows(of_others(steps))).sum(axis=1)


def _totals(values: Floats) -> Iterator[int]:
    # A unit with many gaps would leave no period that all have.
    lengths = np.isfinite(values).sum(axis=1)
    long = np.flatnonzero(lengths >= np.median(lengths))
    for some in (np.arange(len(values)), long)[: 1 + (len(long) < len(values))]:
        levels = values[some][:, np.isfinite(values[some]).all(axis=0)]
        if len(some) > 3 and levels.shape[1] > 1 + SPARE_PERIODS:
            for unit, weights in (*_whole(np.diff(levels)), *_parts(levels)):
                gaps = [_gap(levels[unit], weights @ levels, order) for order in range(3)]
                # The steps of smooth series can agree by chance. Their levels or bends do not.
                plain = max(gaps[:2]) < _SLACK and (gaps[0] < _SLACK / 100 or gaps[2] < 3 * _SLACK)
                # Free weights come close for any interpolated series, such as temperatures.
                if plain if len({*weights} - {0}) == 1 else max(gaps) < _SLACK / 5:
                    yield int(some[unit])


def _gap(total: Floats, made: Floats, order: int) -> float:
    left, whole = (np.linalg.norm(np.diff(v, order)) for v in (total - made, total))
    return float(left / whole) if whole else np.inf


def _whole(steps: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield the unit that may be the sum or the mean of all others, with their weights."""
    if len(alike := np.flatnonzero(_likeness(steps) > 1 - _SLACK**2)) == 1:
        others = 1.0 * (np.arange(len(steps)) != alike[0])
        yield alike[0], others * np.linalg.norm(steps[alike[0]]) / np.linalg.norm(others @ steps)


def _parts(levels: Floats) -> Iterator[tuple[int, Floats]]:
    """Yield units that may sum some others or, if periods far outnumber units, average them."""
    steps, means = np.diff(levels), levels.mean(axis=1)
    (size, length), norms = steps.shape, np.linalg.norm(steps, axis=1)
    if size > _MOST_UNITS:
        return
    scaled, tried = unit_rows(steps), np.argsort(-means)
    if length > size + SPARE_PERIODS:
        unexplained = 1 / np.linalg.inv(scaled @ scaled.T + 1e-12 * np.eye(size)).diagonal()
        tried = tried[unexplained[tried] < _SLACK**2][: 5 * _TRIED]
    else:
        tried = tried[: _TRIED * bool((means > 0).all())]
    for unit in tried[norms[tried] > 0]:
        from scipy.optimize import nnls  # slow to import, and seldom needed

        with suppress(RuntimeError):  # no solution within its iterations, so no plain total
            shares = nnls(scaled.T * (np.arange(size) != unit), scaled[unit])[0]
            weights = ratio(shares * norms[unit], norms, 0.0)
            if (weights > 0.5).sum() > 1:
                yield unit, 1.0 * (weights > 0.5)
            if length >= 2 * size + SPARE_PERIODS and (shares > 5 * _SLACK).sum() > 1:
                yield unit, weights
