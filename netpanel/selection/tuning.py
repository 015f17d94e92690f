"""These are the adaptive method's constants, by the step of docs/adaptive.md that uses them.

They were chosen on the benchmarks of docs/trust.md. Filters, period weights and factors keep
their constants in ``netpanel.noise``.
"""

import numpy as np

# Step 2: what the units have in common.

# Signs. Each series is compared with so many others, which joins all but loose clusters.
PARTNERS = 6
# What the correlation of two outcomes counts for, since a displacing link turns it.
OUTCOMES_VOTE = 0.25

# Chains. A dominant link leaves at most this share of its target's residual variance.
LEFT_BY_DOMINANT = 1 / 3
# A panel is a chain if this share of its units, and three, have one that this score confirms.
CHAINED_SHARE, CONFIRMING_SCORE = 0.25, 3.5
# With more links than this both ways, a source feeds back into its own sources.
MOST_MUTUAL = 0.25
# A source's own sources matter only if it moves this closely with its target, and are worth the
# work for so many candidates.
CLOSE_TIE, CLOSE_CANDIDATES = 0.6, 2
# A link is a step of a chain if it explains this share of what the other regressors leave.
STEP_SHARE = 1 / 3
# So many units are tried as the one in between. Outside a chain the source must have a copy with
# this correlation, or none could be taken for it.
TRIED_BETWEEN, NEAR_COPY = 4, 0.9

# Hubs. The chance that a panel with a common shock has a unit that passes for one.
HUB_SIZE = 0.005
# So much of what its instruments predict must survive those of so many units most like it.
# They are alike by chance too, so what is left need only be significant at this level.
HUB_SURVIVING, HUB_RIVALS, HUB_AGAIN = 0.5, 4, 0.05
# It must be a candidate for this share of the units, or what it sends stays in their errors.
HUB_OPEN_TO = 0.75
# In the final fit, a source of this share of the units is one.
HUB_EVIDENT = 0.25

# Leaders, which are hubs with a delay. The shocks' past is held for so many lags beyond the links'.
LEADER_DEPTH = 2
# No unit counts in that past as if less than this share of its errors were its own.
LEAST_OWN = 0.1
# Of its followers' common variance, a leader may leave this share unexplained, if noise could too.
MOST_UNFELT = 1 / 3
# What it feels itself does not count, up to this share of that, and this of a follower's variance.
# No test has the power to tell so faint a shock from a late one.
MOST_LEFT, FAINT_SHOCK = 2 / 3, 0.125
# It must feel this share of any larger shock, and a late one must be rejected at this level.
LEAST_FELT, LATE_SHOCK_SIZE = 0.25, 0.01

# The covariates' factors take the instruments' common part, and so cost power. They are controls
# once one explains this share of the mean unit's errors, with a mean squared z so far beyond one.
FACTOR_SHARE, FACTOR_EXCESS = 0.06, 5.0

# Step 3: the noise.

# Passes at the start. Later rounds take one, since few links change in each.
FIRST_PASSES = 2
# In shorter panels the units' autocorrelations are so noisy that together they always look real.
POOLED_FROM = 36
# A unit spends at most one period in so many on shocks.
PERIODS_PER_CONTROL = 8

# Step 4: score and tie.

# The first stages' true variance is at least this share of their noise, so that none is ignored.
LEAST_SPREAD = 0.25
# White's variance is noisy, so it overrules the classical one only beyond this factor.
WHITE_MARGIN = 1.3
# With a delay, periods beyond so many standard deviations may multiply a squared score by so much.
EXTREME, SPARED = 5.0, 1.5
# The scores' spread is read at this quantile, which links hardly reach among contrary scores.
NULL_QUANTILE = 0.8
# No spread is estimated from fewer pairs.
FEWEST_FOR_SPREAD = 20
# To bound memory, each target keeps so many of its strongest candidates, and as many to stand for
# the rest, in panels of more than three times as many units.
KEPT = 24
# Pairs with lower log odds cannot be selected, so White's variance is not worth computing.
HOPELESS = -4.0

# Step 5: the mixture.

# Its start: the shares of no background, close, shared, widely shared, and a spillover each way,
BACKGROUND_SHARES = np.array([0.87, 0.1, 0.01, 0.004, 0.002, 0.002])
# the variances of a close pair's signs, of a shared cause's, and of a spillover's,
CLOSE_VARIANCE, SHARED_VARIANCE, SPILL_VARIANCE = 4.0, 3.0, 9.0
# and those of a link's size: of a lone one, and of two mutual ones' mean and half difference.
SIZE_VARIANCES = np.array([0.16, 0.08, 0.08])
# How many pairs the start counts for, so that few pairs cannot move it far: in the backgrounds'
# shapes and shares, in the links' sizes, and in how common links are under each background.
PRIOR_SHAPE, PRIOR_SHARE, PRIOR_SIZE, PRIOR_WAYS = 0.3, 10, 5, 20
# EM's steps at most, from the start and from the last round. It ends once this share of the pairs
# with another cause, or less, has changed.
FIRST_STEPS, LATER_STEPS, SETTLED = 15, 4, 0.02
# The typical partial correlation that a shared cause can give a unit's error with another's
# covariates. Its own covariates take up the rest.
STRONGEST = 0.25
# A background only mimics links if its squares off their rays are below this share of those on
# them; the wide one has no mean to hold it, and needs more.
MIMICS, WIDE_MIMICS = 0.1, 0.25
# An endogenous covariate lies near the rays too, but its squared partial correlation is below this.
WEAK_SQUARE = 0.3
# So many tied pairs a unit show whether only errors are shared. Any trace of more counts, at a
# high level, since to miss a shared cause invents links.
TIED_PER_UNIT, TRACE_SIZE = 0.5, 0.1
# And so many pairs a unit, and in all, must have this score.
CLEAR_PER_UNIT, FEWEST_CLEAR, CLEAR_SCORE = 0.125, 5, 3.5
# Instruments with this correlation, beyond what chance adds, measure one thing. So many such pairs
# show whether they tend to reach across.
TWINS, FEWEST_TWINS = 0.58, 5

# With a delay, a shock that lasts ties two units by at least this share of the score that it gives,
# and by this z-value. The source must then lead by this one.
TIE_OF_SCORE, LEAST_TIE, LEADING = 0.65, 2.0, 2.8

# Step 6: what to expect of a score.

# A link's size is the standard deviation that it adds, over that of the target's residual. These
# are the sizes that it may have, of either sign, and their shares at the start.
_SIZES = np.array([0.15, 0.25, 0.35, 0.47, 0.62, 0.85, 1.3, 2.2])
SIZES = np.r_[-_SIZES[::-1], _SIZES]
_SHARES = np.exp(-(SIZES**2)) + 0.05
SIZE_SHARES = _SHARES / _SHARES.sum()
# How many links those count for, and how many the start of the odds of a mutual link does.
PRIOR_SIZES, PRIOR_MUTUAL = 8, 10
# EM's steps in a round, for those shares and odds.
COUNTING_STEPS = 6
# Weak links escape the mixture's count, so a unit is taken to have at least so many.
LEAST_LINKS = 0.5
# The share of ties that are wild for other reasons, and how much wider those are.
WILD_TIES, WILD_SCALE = 0.03, 2.5
# Close pairs' ties are read from those beyond this z-value, and spread so much about the usual one.
CLEAR_TIE, CLOSE_SCALE = 2.5, 1.3
# Their share at the start, and how many links the other pairs' share counts for.
FIRST_CLOSE, PRIOR_CLOSE = 0.05, 2
# Links favour close pairs if their share of them is so much larger.
FAVOURED = 0.25
# The first stage is an estimate, so the score's shift under a link has this relative variance.
FIRST_STAGE_NOISE = 0.1
# A prior weight of zero is no veto: each is raised by this share of the mean.
PRIOR_FLOOR = 0.1

# Step 7: q-values.

# No tie and no prior selects a link whose instruments say less than this.
LEAST_SCORE = 1.0
# The budget is not spent on links that are probably false: a q-value is at least the odds against
# the link over this, and twice that if they exceed one. So from fdr=0.05 to 0.1 a link must be as
# likely as not.
ODDS_PER_Q = 20
# Whatever was expected of a score, it may pass by Bonferroni's bound times this.
BONFERRONI_SLACK = 10
# If the mixture gives the median link this chance, it sees the panel clearly. It then vetoes the
# links to which it gives less than this one, with its odds against them times this.
CLEAR_VIEW, VETOED, VETO_WEIGHT = 0.997, 0.45, 1.5

# Step 8: adding and dropping.

# After so many rounds links are only dropped, and a link is dropped so often at most. So it ends.
ROUNDS_THAT_ADD, MOST_TRIES = 8, 2

# Explanations, under every method.

SIGNIFICANT = 2.576  # a score, two-sided at 1%
# A pair is a link if another cause has less than this chance. A cause is named if so many pairs
# show it, since one odd pair may be chance.
LINK_IF_BELOW, FEWEST_PAIRS = 0.25, 3
# Given links come without other pairs to show the backgrounds. All are scored up to so many units.
ALL_PAIRS_UP_TO = 300
# Another method's links are judged again given those that hold up, at most so often, unless this
# share of them does.
REVIEWS, MOST_HOLD = 3, 0.75
# Its links with a delay are tested again if so many, and this share, have scores below this.
FEWEST_FADED, SHARE_FADED, FADED = 3, 0.15, 2.0
