"""Search for one target's links, and run many such searches together.

A rule is written for one target, as in the paper. It is a generator: where it needs
statistics it yields its question, and the questions of all targets are answered in one batch.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from netpanel._numerics import first_largest
from netpanel._parallel import Chunk, in_chunks
from netpanel._records import record
from netpanel._typing import Ints
from netpanel.inputs.limits import SPARE_PERIODS
from netpanel.selection.criteria import Criteria
from netpanel.selection.prepared import Equation, Prepared
from netpanel.selection.scoring import Retest, Scores, Status, batch_order, retest, screen

R = TypeVar("R")
Question: TypeAlias = tuple[Callable[..., Any], Sequence[Equation]]
Steps: TypeAlias = Generator[Question, Any, R]

CAP = "instrument cap"
# A pair came near if its q-value is at most this, or if it is its target's best refused one.
NEAR = 0.5
LINK, UNCLEAR = "link", "unclear"
OTHER_CAUSES = SHARED_CAUSE, DIRECT_SPILLOVER = "shared cause", "direct spillover"
_N_STATUSES = len(Status)
_PAIRS_IN_A_TASK, _MOST_IN_A_TASK = 400_000, 250


@record("decision")
class Decision(NamedTuple):
    """A decision is a row of ``paths``. The source is -1 if there was no candidate to refuse."""

    stage: int
    source: int
    statistic: float
    threshold: float
    action: str
    reason: str
    nobs: int


@record("explained")
class Explained(NamedTuple):
    """This record says what best accounts for a source's instruments reaching a target."""

    source: int
    explanation: str
    suspect: int  # among the source's terms and instruments, the one that reaches it most
    score: float


@record("finding")
@dataclass(frozen=True)
class Finding:
    """A finding records where one target's search stands, or how it ended."""

    links: tuple[int, ...]
    decisions: tuple[Decision, ...] = ()
    ar: tuple[float, ...] = ()
    too_short: int = 0  # candidates skipped for too few shared periods
    collinear: tuple[int, ...] = ()  # candidates skipped for want of an instrument
    at_cap: bool = False
    near: tuple[tuple[int, float, float], ...] = ()  # source, statistic and q-value
    explained: tuple[Explained, ...] = ()

    @property
    def reason(self) -> str:
        return self.decisions[-1].reason


class Search:
    """A search holds the links that a target has so far, and the decisions behind them."""

    def __init__(
        self, series: Prepared, criteria: Criteria, target: int, start: Finding | None = None
    ) -> None:
        self.series, self.criteria, self.target = series, criteria, target
        self.required = self.links = required = criteria.required_of(target)
        self.decisions = tuple(
            Decision(0, j, np.nan, np.nan, "add", "required", 0) for j in required
        )
        self.stage = 0
        self.ar: tuple[float, ...] = ()
        if start is not None:
            self.links, self.decisions, self.ar = start.links, start.decisions, start.ar
            self.stage = max((decision.stage for decision in start.decisions), default=0)

    @property
    def equation(self) -> Equation:
        return Equation(self.target, self.links, self.ar)

    @property
    def full(self) -> bool:
        return self.criteria.max_links is not None and len(self.links) >= self.criteria.max_links

    def branch(self) -> "Search":
        """Return a copy of the search that can go on independently."""
        twin = object.__new__(Search)
        vars(twin).update(vars(self))
        return twin

    def screen(self) -> Steps[Scores]:
        """Begin a stage, and return the statistic of every remaining candidate."""
        self.stage += 1
        (scores,) = yield screen, (self.equation,)
        return scores

    def retest(self) -> Steps[Retest]:
        """Return the statistic of every selected link, given the others."""
        (tests,) = yield retest, (self.equation,)
        return tests

    def passes(self, source: int, scores: Scores) -> bool:
        return scores.strength[source] > 1 and not self.full

    def add(self, source: int, scores: Scores, reason: str = "over the threshold") -> None:
        self.links += (source,)
        self._record(source, scores, "add", reason)

    def weakest(self, tests: Retest) -> int | None:
        """Return the place of the weakest link that may be dropped, or None if none may."""
        start = len(self.required)
        if len(self.links) <= start + 1:
            return start if len(self.links) > start else None
        return start + int(first_largest(-np.array(tests.strength[start:])))

    def drop(self, place: int, tests: Retest, reason: str = "below the threshold") -> None:
        statistic, threshold = tests.statistic[place], tests.threshold[place]
        if tests.strength[place] < 0:
            statistic, reason = np.nan, "no instrument of its own"
        decision = Decision(
            self.stage, self.links[place], statistic, threshold, "drop", reason, tests.nobs
        )
        self.decisions += (decision,)
        self.links = self.links[:place] + self.links[place + 1 :]

    def obstacle(self, source: int, n_instruments: int) -> str | None:
        """Say what keeps out a source that comes with others, given ``n_instruments`` in all."""
        own = self.series.as_target[self.target]
        periods = np.count_nonzero(own & self.series.as_source[[*self.links, source]].all(axis=0))
        if self.full:
            return "max_links"
        if periods < self.criteria.least_overlap(self.series, np.array([self.target]))[0]:
            return "too few shared periods"
        return CAP if n_instruments > periods - SPARE_PERIODS else None

    def stop(
        self, scores: Scores, reason: str | None = None, refused: int | None = None
    ) -> Finding:
        """End the search, and record the best candidate that was refused."""
        status = scores.status.copy()
        status[list(self.links)] = Status.EXCLUDED
        counts = np.bincount(status, minlength=_N_STATUSES).tolist()
        if refused is None:
            refused = _best_refused(scores, status, counts)
        if reason is None:
            reason = "below the threshold"
            if refused < 0:
                reason = CAP if counts[Status.CAP] else "no candidate left"
            elif status[refused] == Status.CAP:
                reason = CAP
            elif self.full and scores.strength[refused] > 1:
                reason = "max_links"
        self._record(refused, scores, "stop", reason)
        skipped = skipped_among(status, scores.nobs, reason == CAP, counts)
        return Finding(self.links, self.decisions, self.ar, *skipped)

    def _record(self, source: int, scores: Scores, action: str, reason: str) -> None:
        statistic, threshold, nobs = np.nan, np.nan, 0
        if source >= 0:
            statistic, threshold = scores.statistic.item(source), scores.threshold.item(source)
            nobs = scores.nobs.item(source)
        self.decisions += (
            Decision(self.stage, source, statistic, threshold, action, reason, nobs),
        )


class Skipped(NamedTuple):
    """These fields of a ``Finding`` tell of the candidates that could not be tested."""

    too_short: int
    collinear: tuple[int, ...]
    at_cap: bool


def skipped_among(
    status: Ints, nobs: Ints, full: bool = False, counts: list[int] | None = None
) -> Skipped:
    """Sum up the untested candidates. ``full`` says that the search has ended at the cap."""
    counts = counts or np.bincount(status, minlength=_N_STATUSES).tolist()
    collinear = np.flatnonzero(status == Status.COLLINEAR) if counts[Status.COLLINEAR] else ()
    # A candidate that meets the cap only through its own gaps is short, and the unit not full.
    short = 0
    if counts[Status.CAP] and not full:
        short = int(np.count_nonzero(nobs[status == Status.CAP] < nobs.max()))
    return Skipped(
        counts[Status.OVERLAP] + short,
        tuple(map(int, collinear)),
        full or short < counts[Status.CAP],
    )


def by_task(items: Sequence[Any], n_units: int) -> list[Chunk]:
    """Split targets into tasks that never depend on the workers, so that rounding does not.

    Large tasks spread numpy's overhead, but a task's cross-products must fit in one table.
    """
    return in_chunks(items, min(max(_PAIRS_IN_A_TASK // n_units, 20), _MOST_IN_A_TASK))


def equations_of(findings: Sequence[Finding]) -> list[Equation]:
    return [Equation(target, found.links, found.ar) for target, found in enumerate(findings)]


def link_ends(findings: Iterable[Finding]) -> list[tuple[int, int]]:
    """Return the target and the source of each link."""
    return [(target, source) for target, found in enumerate(findings) for source in found.links]


def sorted_links(findings: Iterable[Finding]) -> list[Finding]:
    """Keep only the links, in a fixed order, so that the same links give the same bits."""
    return [Finding(tuple(sorted(found.links))) for found in findings]


def same_links(first: Sequence[Finding], second: Sequence[Finding]) -> bool:
    return sorted_links(first) == sorted_links(second)


def _best_refused(scores: Scores, status: Ints, counts: list[int]) -> int:
    if status[scores.best] == Status.OPEN:
        return scores.best
    kind = Status.OPEN if counts[Status.OPEN] else Status.CAP
    size = np.where(status == kind, np.abs(scores.statistic) / scores.threshold, np.nan)
    return -1 if np.isnan(size).all() else int(first_largest(np.nan_to_num(size, nan=-1)))


def run_together(series: Prepared, criteria: Criteria, searches: Sequence[Steps[R]]) -> list[R]:
    """Run generators to their ends, and answer their questions in batches."""
    # A cache of its own, so that no bit of the result depends on what ran before.
    series = replace(series)
    results: dict[int, R] = {}
    waiting: dict[int, Question] = {}
    answers: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while True:
        for k, answer in answers.items():
            try:
                waiting[k] = searches[k].send(answer)
            except StopIteration as end:
                results[k] = end.value
        if not waiting:
            return [results[k] for k in range(len(searches))]
        # The commonest question first: the other searches catch up, and batches stay large.
        kinds = [question[0] for question in waiting.values()]
        kind = max((retest, screen), key=kinds.count)
        asked = {k: waiting.pop(k)[1] for k in list(waiting) if waiting[k][0] is kind}
        equations = dict.fromkeys(equation for several in asked.values() for equation in several)
        ordered = sorted(equations, key=batch_order)
        found = dict(zip(ordered, kind(series, criteria, ordered), strict=True))
        answers = {k: [found[equation] for equation in several] for k, several in asked.items()}


def retest_all(series: Prepared, criteria: Criteria, findings: Sequence[Finding]) -> list[Retest]:
    """Test every target's links. The batches' filters are let go, since they hold much memory."""
    ordered = sorted(equations_of(findings), key=batch_order)
    tests = zip(ordered, retest(series, criteria, ordered), strict=True)
    by_target = {
        one.target: test._replace(filters=lambda: ([], np.empty(0))) for one, test in tests
    }
    return [by_target[target] for target in range(len(findings))]
