"""This lists the estimators. A new one needs a file, a place here, and rows in the table."""

from netpanel.inference.estimators import (
    pooled_2sls,
    pooled_gmm,
    pooled_likelihood,
    unit_2sls,
    unit_likelihood,
)
from netpanel.inference.plan import Estimator

ESTIMATORS: dict[tuple[str, bool], type[Estimator]] = {
    (kind.name, kind.pooled): kind
    for kind in (
        unit_2sls.UnitTwoStages,
        unit_likelihood.UnitLikelihood,
        pooled_gmm.PooledGmm,
        pooled_2sls.PooledTwoStages,
        pooled_likelihood.PooledLikelihood,
    )
}
