"""This lists the covariances. A new one needs a file, a place here, and rows in the table."""

from typing import Any

from netpanel import _options as check
from netpanel.inference.covariances import (
    bootstrap,
    clustered,
    conley,
    driscoll_kraay,
    hac,
    mean_group,
    two_way,
    unadjusted,
)
from netpanel.inference.covariances.base import Covariance
from netpanel.panel.arrays import Panel

COVARIANCES = {
    kind.name: kind
    for kind in (
        two_way.TwoWay,
        mean_group.MeanGroup,
        hac.Hac,
        driscoll_kraay.DriscollKraay,
        bootstrap.Bootstrap,
        clustered.Clustered,
        conley.Conley,
        unadjusted.Unadjusted,
    )
}


def checked_covariance(
    cov_type: Any, panel: Panel, bandwidth: Any = None, coordinates: Any = None, cutoff: Any = None
) -> Covariance:
    # As the bandwidth outgrows the sample, the covariance shrinks to zero.
    lags = None if bandwidth is None else check.whole("bandwidth", bandwidth, 0, len(panel.periods))
    return COVARIANCES[check.choice("cov_type", cov_type, COVARIANCES)].checked(
        panel, lags, coordinates, cutoff
    )
