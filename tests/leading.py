"""Markets that lead the others, and shocks that only reach the others late."""

import numpy as np
from scipy import signal

from tests.helpers import model_of
from tests.textbook import long_frame

SHAPES = {
    "15 markets, 500 periods": {},
    "6 markets": {"size": 6},
    "50 markets, 300 periods": {"size": 50, "length": 300},
    "150 periods": {"length": 150},
    "no common shock": {"shock": 0},
    "a shock of 1.5": {"shock": 1.5},
    "a persistent shock": {"persistence": 0.6},
    "effects of either sign": {"signs": True},
    "half are reached": {"reached": 0.5},
    "two go first": {"first": 2},
    "at lag 2": {"lag": 2, "link_lags": (1, 2)},
    "with lag 0 and a covariate": {"slope": 0.5, "link_lags": 1},
    "a tenth of the rows missing": {"holes": 0.1},
    "unequal and persistent markets": {"unequal": 0.5, "own": 0.5},
}


def leading_markets(
    seed,
    size=15,
    length=500,
    *,
    lead=0.0,
    late=0.0,
    shock=0.8,
    felt=1.0,
    first=1,
    reached=1.0,
    split=False,
    lag=1,
    own=0.0,
    persistence=0.0,
    n_shocks=1,
    unequal=0.0,
    signs=False,
    slope=0.0,
    df=None,
    holes=0.0,
):
    """The true links and the data. The ``first`` units ``lead`` the others, or these feel a shock
    ``late``, and only a share of it is ``felt`` at once."""
    rng, units, length = np.random.default_rng(seed), np.arange(size), length + 30

    def varied(*shape):
        return 1 + unequal * rng.uniform(-1, 1, shape)

    def noise(*shape):
        return rng.standard_t(df, shape) * np.sqrt(1 - 2 / df) if df else rng.normal(size=shape)

    follows = (units >= first) & (units < first + reached * (size - first))
    effect = follows * varied(size) * (rng.choice([-1, 1], size) if signs else 1)
    links = lead * effect[:, None] * (units < first)
    links *= (units[:, None] % first == units) if split else 1
    x, y = rng.normal(size=(size, length)), varied(size, 1) * noise(size, length)
    y += slope * x
    for k in range(n_shocks):
        f = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise(length))
        loadings = rng.normal(size=size) if k else varied(size) * np.where(follows, felt, 1)
        y += np.outer(shock * loadings, f) + np.outer(late * effect, np.roll(f, lag))
    persistent = own * varied(size)
    for period in range(lag, length):
        y[:, period] += persistent * y[:, period - 1] + links @ y[:, period - lag]
    data = long_frame(y=y[:, 30:], x1=x[:, 30:])
    return links, data[rng.random(len(data)) >= holes]


def model_for(data, link_lags=(1,), covariate=False):
    lags = link_lags if isinstance(link_lags, int) else list(link_lags)
    return model_of(data, "y ~ lag(y)" + " + x1" * covariate, link_lags=lags)
