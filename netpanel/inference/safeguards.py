"""A fit takes these safeguards where the user has named no estimator and the data need them."""

from typing import NamedTuple

from netpanel._records import record

CLEAR = 2.58  # a z-value from which the data call for one
WEAK_SHARE = 0.2  # of the units, from which weak instruments do


@record("choice")
class Choice(NamedTuple):
    """A choice records the value given to an argument of ``fit`` that was left out."""

    option: str
    value: str | bool
    reason: str = ""  # if the model or the data decided


@record("safeguards")
class Safeguards(NamedTuple):
    """A safeguard that is None is left to the data. A fit says which it took, and refits follow."""

    apart: bool | None = False  # rest on what sets the units apart, since they share shocks
    borrowing: bool | None = False  # the units' rhos share a first stage and a mean
    serial: bool | None = False  # the errors' autoregression is estimated with the outcome's lags
    shrinkage: bool | None = False
    unequal: bool | None = False  # the likelihood allows for variances that differ by unit
    culling: bool = False  # a slope that is only noise, and would swamp the mean, is left out
    hubs: bool = False  # the errors of a hub's links hold the part that they share
    by_lag: bool = False  # a link that shows only at a later lag takes its sign from there
    delays: bool = False  # the shocks hold nothing of delayed links, whose errors allow for them
