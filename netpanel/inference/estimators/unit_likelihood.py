"""Estimate a rho for each unit by likelihood (Aquaro, Bailey and Pesaran, 2021)."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from netpanel._graphs import spectral_radius
from netpanel._messages import count, listing
from netpanel._notes import CAVEAT, Note
from netpanel._parallel import Workers
from netpanel._records import record
from netpanel._typing import Bools, Floats
from netpanel.estimation.diagnostics import NO_TESTS
from netpanel.estimation.equation import Regression, build_regressions
from netpanel.estimation.mean_group import Estimates
from netpanel.estimation.units import UnitFit, back_to_columns, fit_units, moved_to
from netpanel.exceptions import DataError, OptionError
from netpanel.inference.corrections.jackknife import steady_slopes
from netpanel.inference.corrections.nickell import UnitBias, unit_responses
from netpanel.inference.covariances.base import Covariance
from netpanel.inference.errors import of_units
from netpanel.inference.estimators.unit_2sls import set_up
from netpanel.inference.fits import Corrections, RawFit
from netpanel.inference.plan import Estimator, Plan
from netpanel.panel.arrays import Panel
from netpanel.panel.channels import states_of
from netpanel.panel.checks import check_balanced, check_long_enough
from netpanel.panel.spatial import at_rhos
from netpanel.selection.prepared import Equation
from netpanel.selection.search import Finding

MOST_UNITS = 2000
_INSIDE = 0.995  # of the range in which the system can be solved
# A unit's own rho is noisy, and its authors let it rest at that bound. Most units may not.
_MOST_AT_EDGE = 0.5
_CONVERGED = 1e-7  # about what one more step could add to a period's log-likelihood


class _States(NamedTuple):
    """This holds the Ws in each of their states, and each state's share of the periods."""

    matrices: list[list[sparse.csr_matrix]]
    shares: Floats

    @classmethod
    def of(cls, panel: Panel) -> "_States":
        used = states_of(panel, ())[panel.as_target.any(axis=0)]
        periods, counts = np.unique(used, return_counts=True)
        return cls([[w.at(k).matrix for w in panel.rhos] for k in periods], counts / len(used))

    @property
    def limits(self) -> Floats:
        """The largest size of a rho, by unit and W; zero for a unit without neighbours."""
        sums = np.max(
            [[abs(w) @ np.ones(w.shape[0]) for w in own] for own in self.matrices], axis=0
        ).T
        radii = np.max([[spectral_radius(abs(w)) for w in own] for own in self.matrices], axis=0)
        largest = np.minimum(sums, np.where(radii > 0, radii, np.inf))
        return np.divide(_INSIDE, largest, out=np.zeros_like(sums), where=sums > 0)


@record("estimator-likelihood")
class UnitLikelihood(Estimator):
    name, label, instrumented = "ml", "mean-group ML", False

    def check(self, panel: Panel) -> None:
        if len(panel.units) > MOST_UNITS:
            raise OptionError(
                f"estimator='ml' by unit inverts an N x N matrix, and is limited to {MOST_UNITS:,} "
                "units. Add pooled=True, or leave out estimator='ml'."
            )
        check_balanced(panel, "estimator='ml' by unit")
        check_long_enough(panel)

    def fit(
        self, panel: Panel, plan: Plan, findings: Sequence[Finding], workers: Workers | None
    ) -> RawFit:
        solution = Solution(panel)
        if (bound := _at_edge(panel, solution.rhos)).mean() > _MOST_AT_EDGE:
            raise DataError(
                f"The rho of most units is at the edge of its range ({listing(panel.units[bound])}"
                "), so their mean would estimate nothing. Use estimator='2sls'."
            )
        if not plan.analytic:
            return RawFit(
                tuple(findings), tuple(solution.fits()), log_likelihood=solution.log_likelihood
            )
        plain = solution.fits()
        units = solution.less_bias(plain)
        corrections = Corrections(steady_slopes=steady_slopes(panel, plain, units))
        return RawFit(tuple(findings), tuple(units), corrections=corrections)

    def estimates(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Estimates:
        if not covariance.textbook:
            return of_units(panel, fit, covariance)
        given = Solution(panel, _rhos_of(panel, fit.units)).unadjusted()
        return of_units(panel, fit, covariance, given)

    def regression(self, panel: Panel, fit: RawFit) -> tuple[Panel, str]:
        return _without_instruments(panel), "ML"

    def notes(self, panel: Panel, fit: RawFit, covariance: Covariance) -> Iterable[Note]:
        if (bound := _at_edge(panel, _rhos_of(panel, fit.units))).any():
            yield Note(
                CAVEAT,
                "rho-at-edge",
                f"The rho of {count(bound.sum(), 'unit')} is at the edge of its range "
                f"({listing(panel.units[bound])}), where its standard error does not hold",
            )


def _at_edge(panel: Panel, rhos: Floats) -> Bools:
    return ((np.abs(rhos) >= 0.9999 * _States.of(panel).limits) & (rhos != 0)).any(axis=1)


def net_of_weights(panel: Panel) -> Panel:
    """Subtract each W y from the outcome, at the rhos that leave the errors nearest independence.

    Any error in a rho that instruments give would tie the unit to its neighbours.
    """
    if not panel.rhos:
        return panel
    seen, equations, controls = set_up(panel, "robust", [Finding(())] * len(panel.units))
    regressions = build_regressions(seen, equations, controls.period_weights)
    rests = (_split(one, len(panel.rhos))[1] for one in regressions)
    return at_rhos(panel, _unit_rhos(rests, _States.of(panel)))


def _rhos_of(panel: Panel, fits: Sequence[UnitFit]) -> Floats:
    """Return the rhos by unit and W, which are the last coefficients of a fit without links."""
    return np.array([fit.coefficients[-len(panel.rhos) :] for fit in fits])


def _unit_rhos(rests: Iterable[Floats], states: _States) -> Floats:
    """Return the rhos (units, Ws) that maximise the likelihood, from what ``_split`` leaves."""
    products = np.array([rest.T @ rest for rest in rests])
    limits, size = states.limits, len(products)
    products = products / np.maximum(products[:, -1:, -1:], 1e-300)

    def loss(shares: Floats) -> tuple[float, Floats]:
        rhos = shares.reshape(limits.shape) * limits
        contrast = np.column_stack([-rhos, np.ones(size)])
        moved = np.einsum("nij,nj->ni", products, contrast)
        squares = np.maximum((contrast * moved).sum(axis=1), 1e-14)
        log_det, own = 0.0, np.zeros(limits.shape)
        for weights, share in zip(*states, strict=True):
            system = _system(rhos, weights)
            sign, log = np.linalg.slogdet(system)
            if sign <= 0:  # worse than the start, but not so much that the next step is lost
                return 1.0, np.zeros(shares.shape)
            inverse, log_det = linalg.inv(system).T, log_det + share * log
            own += share * np.hstack([np.asarray(w.multiply(inverse).sum(axis=1)) for w in weights])
        gradient = (own - moved[:, :-1] / squares[:, None]) * limits
        return float(np.log(squares).sum() / 2 - log_det), gradient.ravel()

    found = optimize.minimize(
        loss,
        np.zeros(limits.size),
        jac=True,
        method="L-BFGS-B",
        bounds=[(-1, 1)] * limits.size,
        options={"ftol": 1e-15, "gtol": 1e-8, "maxiter": 2000},
    )
    # The optimiser's own verdict fails at rounding error, and passes a step that was too short.
    pull = np.abs(np.clip(found.x - found.jac, -1, 1) - found.x).reshape(limits.shape)
    rhos = found.x.reshape(limits.shape) * limits
    contrast = np.column_stack([-rhos, np.ones(size)])
    unexplained = np.einsum("ni,nij,nj->n", contrast, products, contrast)
    if (lost := pull.max(axis=1) ** 2 * unexplained > _CONVERGED).any():
        raise DataError(
            f"The search for the likelihood's maximum did not converge for the rho of "
            f"{count(lost.sum(), 'unit')}. Use estimator='2sls'."
        )
    return rhos


def _without_instruments(panel: Panel) -> Panel:
    """Make each W y its own instrument, so that a unit's regression is least squares."""
    return replace(panel, own_instruments=panel.endog)


class Solution:
    """This holds the units' fits at the maximum, and what their covariances are made of."""

    def __init__(self, panel: Panel, rhos: Floats | None = None) -> None:
        self.panel, states = _without_instruments(panel), _States.of(panel)
        size, width = len(panel.units), len(panel.rhos)
        self.regressions = build_regressions(self.panel, [Equation(k, ()) for k in range(size)])
        self.n_periods = n_periods = len(self.regressions[0].periods)
        # (units, regressors, Ws + 1) and (units, periods, Ws + 1), for each W y and the outcome
        self.on_others, rest = map(
            np.array, zip(*(_split(r, width) for r in self.regressions), strict=True)
        )
        self.rest = rest
        self.rhos = _unit_rhos(rest, states) if rhos is None else rhos
        log_det, curvature = 0.0, np.zeros((size, width, size, width))
        for weights, share in zip(*states, strict=True):
            inverse = linalg.inv(system := _system(self.rhos, weights))
            g = np.array([matrix @ inverse for matrix in weights])
            log_det += share * np.linalg.slogdet(system)[1]
            curvature += share * np.einsum("aij,bji->iajb", g, g)
        self.contrast = np.column_stack([-self.rhos, np.ones(size)])
        self.errors = np.einsum("ntk,nk->nt", rest, self.contrast)
        self.variances = (self.errors**2).mean(axis=1)
        self.log_likelihood = n_periods * float(
            log_det - (np.log(2 * np.pi * self.variances) + 1).sum() / 2
        )
        spread = np.sqrt(self.variances)[:, None]
        v, e = rest[..., :-1] / spread[..., None], self.errors / spread
        pull = np.einsum("ntk,nt->nk", v, e) / n_periods
        self.scores = v * e[..., None] - pull[:, None] * e[..., None] ** 2
        units = np.arange(size)
        own = v.swapaxes(1, 2) @ v / n_periods - 2 * pull[:, :, None] * pull[:, None]
        curvature[units, :, units] += own
        limits = states.limits.ravel()  # in their units, nothing depends on the scale of a W
        curvature = curvature.reshape(size * width, -1) * np.outer(limits, limits)
        values, vectors = linalg.eigh(curvature + np.diag(limits == 0))
        # At a bound the likelihood need not curve downward.
        self.root = (
            vectors * limits[:, None] / np.sqrt(n_periods * np.maximum(np.abs(values), 1e-12))
        )

    def _with_slopes(self, by_rho: Floats) -> Floats:
        """Extend rows ``(rows, units * Ws)`` of errors in the rhos to all coefficients."""
        by_rho = by_rho.reshape(len(by_rho), *self.rhos.shape)
        return np.dstack([-np.einsum("nkw,rnw->rnk", self.on_others[..., :-1], by_rho), by_rho])

    def fits(self) -> list[UnitFit]:
        scores = self.scores.swapaxes(0, 1).reshape(self.n_periods, -1)
        through_rhos, fits = self._with_slopes(scores @ self.root @ self.root.T), []
        plain = fit_units(self.panel, [Equation(k, ()) for k in range(len(self.rhos))], None)
        for k, regression in enumerate(self.regressions):
            slopes, influence = self.on_others[k] @ self.contrast[k], through_rhos[:, k]
            influence[:, : len(slopes)] += self._loadings(k).T * self.errors[k, :, None]
            influence[:, 0] -= influence @ regression.means[: regression.layout.width]
            fit = moved_to(regression, plain[k], np.r_[slopes, self.rhos[k]])
            fits.append(replace(fit, influence=influence, tests=NO_TESTS))
        return fits

    def less_bias(self, fits: Sequence[UnitFit]) -> list[UnitFit]:
        """Take one step of the likelihood's equations, with outcomes shifted by ``UnitBias``."""
        bare = replace(self.panel, own_instruments=self.panel.own_instruments.take([False]))
        biases, width = [UnitBias(bare, one, None) for one in self.regressions], self.rhos.shape[1]
        values = [
            np.r_[self.on_others[k] @ self.contrast[k], own] for k, own in enumerate(self.rhos)
        ]
        start = np.array(values)
        for _ in range(2):  # the bias is that at the corrected coefficients
            psi = unit_responses(bare, self.regressions, values)[0]
            shifts = np.array([one.shift(own) for one, own in zip(biases, psi, strict=True)])
            pulls = np.einsum("ntk,nt->nk", self.rest[..., :-1], shifts) / self.variances[:, None]
            moves = self._with_slopes(pulls.reshape(1, -1) @ self.root @ self.root.T)[0]
            moves[:, :-width] += [self._loadings(k) @ own for k, own in enumerate(shifts)]
            values = list(start + moves)
        return list(map(moved_to, self.regressions, fits, values))

    def _loadings(self, unit: int) -> Floats:
        return _loadings(self.regressions[unit], self.rhos.shape[1])

    def unadjusted(self) -> tuple[list[Floats], Floats]:
        """Return the inverse of the information, as blocks and rows for the slopes and rhos."""
        places, blocks = self.regressions[0].layout.slopes, []
        for k, variance in enumerate(self.variances):
            loadings = np.pad(self._loadings(k), ((0, self.rhos.shape[1]), (0, 0)))[places]
            blocks.append(variance * loadings @ loadings.T)
        return blocks, self._with_slopes(self.root.T)[..., places]


def _loadings(regression: Regression, n_weights: int) -> Floats:
    """Return each period's weight in the least-squares coefficients of all regressors but W y."""
    split = regression.layout.width - n_weights
    rank = int(regression.kept[:split].sum())
    return back_to_columns(regression)[:split, :rank] @ regression.basis[:, :rank].T


def _split(regression: Regression, n_weights: int) -> tuple[Floats, Floats]:
    """Regress each W y and the outcome on the other regressors; return slopes and residuals."""
    split = regression.layout.width - n_weights
    columns = regression.filtered[:, split : regression.layout.width + 1]
    coefficients = _loadings(regression, n_weights) @ columns
    return coefficients, columns - regression.filtered[:, :split] @ coefficients


def _system(rhos: Floats, weights: Sequence[sparse.csr_matrix]) -> Floats:
    system = np.eye(len(rhos))
    for w, by_unit in zip(weights, rhos.T, strict=True):
        system -= w.multiply(by_unit[:, None]).toarray()
    return system
