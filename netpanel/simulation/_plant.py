"""A known network in the user's own panel."""

from dataclasses import dataclass, replace

import pandas as pd

from netpanel import _options as check
from netpanel._parallel import one_blas_thread
from netpanel._records import record
from netpanel._typing import Seed
from netpanel.exceptions import OptionError
from netpanel.model import DualNetworkPanel
from netpanel.panel.history import labelled_frame
from netpanel.resampling import planting
from netpanel.results.frames import square
from netpanel.simulation._simulate import Simulation


@record("planted")
@dataclass(frozen=True)
class Planted(Simulation):
    """A :class:`Simulation` made from your panel.

    Attributes
    ----------
    model : DualNetworkPanel
        Your model on the new outcome, ready for ``select`` or ``fit``.
    data : DataFrame
        The units, periods and columns that your formula reads, with the new outcome. An outcome
        that is no plain column, such as ``diff(log(y))``, is a column of that name.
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
    model._check_long_enough()
    size, units = planting.checked_size(size), model.units
    sources = check.whole("sources", sources, 0, len(units) - 1)
    world = planting.bare_world(model._panel)
    with one_blas_thread():
        panel, links = planting.plant_in(world, size, sources, check.generator(seed))
    inputs, name = model._inputs, model.endog_names
    outcome = inputs.rows.to_series(panel.outcome.values[..., 0], units, name)
    if name in inputs.frame:
        inputs = replace(inputs, frame=inputs.frame.assign(**{name: outcome.to_numpy()}))
    return Planted(
        labelled_frame(inputs).assign(**{name: outcome.to_numpy()[inputs.rows.kept]}),
        square(links.toarray(), units),
        pd.DataFrame(world.coefficients.slopes, units, panel.regressors),
        DualNetworkPanel._from_stored(panel, inputs, model._options),
    )
