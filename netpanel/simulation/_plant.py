"""Plant a known network in the user's own panel."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from netpanel import _options as check
from netpanel._combinations import refuse
from netpanel._parallel import one_blas_thread
from netpanel._records import record
from netpanel._typing import Floats, Seed
from netpanel.analysis.fit.frames import square
from netpanel.exceptions import DataError, OptionError
from netpanel.inference.resampling import planting
from netpanel.inputs.design.history import labelled_frame, outcome_column, plain_column, stored_lags
from netpanel.inputs.design.reduction import trimmed
from netpanel.model import DualNetworkPanel
from netpanel.panel.checks import check_instrumented, check_long_enough
from netpanel.panel.specification import Specification
from netpanel.selection.criteria import Criteria
from netpanel.simulation._simulate import Simulation

MOST_UNITS = 10_000


@record("planted")
@dataclass(frozen=True)
class Planted(Simulation):
    """This :class:`Simulation` is made from your panel by :func:`plant`.

    Attributes
    ----------
    model : DualNetworkPanel
        Your model on the new outcome, ready for ``select`` or ``fit``.
    data : DataFrame
        The units, periods and columns that your formula reads, with the new outcome. An outcome
        that is no plain column, such as ``diff(log(y))``, is a column of that name, and takes
        the place of ``y``.
    """

    model: DualNetworkPanel


@check.known_keywords
def plant(
    model: DualNetworkPanel, seed: Seed = None, *, size: float = 0.5, sources: int = 1
) -> Planted:
    """Plant a known network in a model's own covariates and errors.

    The model is fitted without links. Its errors are moved in time, by one offset for all units,
    which cuts their tie to the covariates and keeps their tails, persistence, volatility and
    dependence across units. Then each unit gets random sources, and the system is solved.
    A known W keeps its rhos, unless most are weakly identified: then its spillover is an error.

    Parameters
    ----------
    model : DualNetworkPanel
    seed : int or numpy Generator, optional
    size : float
        The effect of one standard deviation of the source's outcome, in standard deviations of
        the target's. Each link has it with a random sign.
    sources : int
        Links for each unit. Zero gives a panel without a network.
    """
    if not isinstance(model, DualNetworkPanel):
        raise OptionError(f"plant() takes a DualNetworkPanel, and not a {type(model).__name__}.")
    spec = Specification.of(model)
    refuse(spec.features)
    check_long_enough(spec.panel)
    check_instrumented(spec.panel)
    size, units = planting.checked_size(size), model.units
    if len(units) > MOST_UNITS:
        raise DataError(
            f"plant() returns an N x N matrix, and is limited to {MOST_UNITS:,} units. The panel "
            f"has {len(units):,}: use model.power(), which has no limit."
        )
    sources = check.whole("sources", sources, 0, len(units) - 1)
    process = planting.bare_process(spec.panel)
    with one_blas_thread():
        panel, links = planting.plant_in(process, size, sources, Criteria(), check.generator(seed))
    planting.warn_if_swollen(planting.swelling(panel, spec.panel), size)
    inputs, name = spec.inputs, model.endog_names
    plain, frame = plain_column(inputs, name), inputs.frame.copy()
    changed = {
        (*plain, name)[0]: panel.outcome.values[..., 0],
        **stored_lags(inputs, panel.past_outcomes),
    }
    # Units that are set aside keep their data, which may enter others' spatial lags.
    inside = np.zeros(len(frame), dtype=bool)
    inside[inputs.rows.kept] = inputs.rows.units.isin(units)[inputs.rows.unit]
    for column, values in changed.items():
        new = inputs.rows.to_series(values, units, "").to_numpy()
        frame[column] = pd.Series(new, frame.index).where(inside, _as_numbers(frame, column))
    inputs = replace(inputs, frame=frame)
    return Planted(
        # A formula that read the old outcome here would find no network, and not say why.
        trimmed(labelled_frame(inputs).drop(columns=[] if plain else outcome_column(inputs))),
        square(links.toarray(), units),
        pd.DataFrame(process.coefficients.slopes, units, panel.regressors),
        Specification(panel, inputs, spec.options).as_model(),
    )


def _as_numbers(frame: pd.DataFrame, column: Hashable) -> Floats | float:
    if column not in frame:
        return np.nan
    return pd.to_numeric(frame[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
