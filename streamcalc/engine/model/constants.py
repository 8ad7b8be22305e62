"""Every number by which a tick is judged or a yield estimated. Yields are in percent, and times in seconds.

A variance is one usual day's. Its size matters little, as the volatility and the noise are learnt.
"""

from typing import Final

BP: Final = 0.01

# How yields move in a day.
LEVEL: Final = (8 * BP) ** 2  # all of them together
SHAPE: Final = (3.9 * BP) ** 2  # bonds of like term together
REACH: Final = 0.35  # the distance over which a change of shape fades, on a curve that runs from 0 to 1
MOST_PILLARS: Final = 24  # bonds in the full covariance, whose cost grows as their square
LONGEST_DURATION: Final = 10.0  # in years, at its far end
OWN: Final = (0.55 * BP) ** 2  # one government bond alone
SPREAD: Final = (1 * BP) ** 2  # another bond against its companion or the curve
FIRST: Final = (25 * BP) ** 2  # of a bond's very first quote, which nothing has checked
SESSION: Final = 7.5 * 3600  # the length of a trading day, which ends at the close
OVERNIGHT: Final = 0.2  # the share of a day's variance that falls outside it
DAY_OFF: Final = 0.05  # the share that a day with no trading adds
LIVELY: Final = 600.0  # for this long after a tick the market is open, whatever the hour
SHORTEST_DAYS: Final = 90  # nearer to maturity a cent is many basis points, so the bond moves no other

# What is learnt.
NOISE: Final = (0.3 * BP) ** 2  # of a new feed's quotes
LEAST_NOISE: Final = (0.1 * BP) ** 2  # or a feed that rounds its yields would look exact
MOST_NOISE: Final = (20 * BP) ** 2  # a noisier feed says nothing of a usual day
TINY: Final = 1e-14  # of a mark, so that nothing is divided by zero
PACE: Final = 0.1  # how fast the noise and the volatility follow the surprises
MOST_TEACHERS: Final = 4.0  # a larger group teaches the noise as much as so many quotes
BOND_PACE: Final = 0.03  # the same for one bond against the rest of its feed
BOND_RANGE: Final = 16.0  # how many times noisier, or quieter, than the rest a bond can be
LEAST_VOLATILITY: Final = 0.125  # times a usual day's variance, or a quiet hour would hide the next move
MOST_VOLATILITY: Final = 50.0  # a day of about 55 bp; a larger move must still be borne out
MEMORY_DAYS: Final = 1.5  # in which the volatility goes half the way back to usual
COOLING: Final = 0.1  # how much sooner for each usual day's worth that it stands above that
AFTERSHOCK: Final = 20.0  # after a jump, a day is expected to have the variance of so many such jumps
WILD_DAY: Final = 10.0  # a volatility that only a jump brings
BEND_PACE: Final = 0.4  # how fast the size of changes of shape follows our errors against the marks
LEAST_BEND: Final = 0.25  # times the usual
MOST_BEND: Final = 2.5  # more is more likely the marks' own rounding
RUN_PACE: Final = 0.3  # how fast the mean of recent surprises follows them
RUN: Final = 0.5  # how strongly a run of them in one direction raises the volatility
RUN_NOISE: Final = 1.5  # how far such a run is put down to the market, and not to the feed's noise
JITTER: Final = 4.0  # a source's noise is at most so many times the square of its steps
ECHO: Final = 0.5  # the share of a new feed's quotes that are taken to be old values sent again
ECHO_PACE: Final = 0.02  # slow, so that the share rests on some fifty quotes
SELDOM: Final = 0.2  # under this share, an unchanged value is a true quote,
CHANCE: Final = 4 * BP  # if it is this near to its estimate
CAP: Final = 3.0  # the largest surprise that teaches in full, or bad prints would pass for noise
MOST_SOURCES: Final = 8  # remembered for a bond, or heard in one group

# Surprise, in standard deviations.
GATE: Final = 5.0  # beyond it a quote waits for a second opinion
SOFT: Final = 2.0  # beyond it a quote counts for less, as real errors have heavy tails
LATELY: Final = 90.0  # a longer gap is a pause. On a feed that has run so long with none, on a calm day,
LONE_PULL: Final = 7 * BP  # one quote moves the government bonds' mean price by no more
LONE_STEP: Final = 5 * BP  # credit spreads move in steps, so a smaller one never waits,
SHARED_STEP: Final = 12 * BP  # nor does this in a snapshot, which is less often a slip than one print is
NEAR_ENOUGH: Final = 1 * BP  # a repeated value so near to its estimate still completes a snapshot,
FEW: Final = 0.25  # if no more than this share of the snapshot is such values
USUAL_WIDTH: Final = 25 * BP  # a wider quote speaks only against another such, whose move it rules out
STUB: Final = 100 * BP  # a quote this wide says only that the market is between its sides
WIDTHS: Final = 4.0  # a quote's bid and ask are about this many standard deviations apart

# Bearing a quote out. Two moves are alike if the smaller is this share of the larger.
ALIKE: Final = 1 / 3  # of two bonds: a crash can tilt the curve
CALM_ALIKE: Final = 1 / 2  # of a held tick and a bond that has drifted, or of a quote and its rivals
NEAR: Final = 2 / 3  # of two quotes for one bond
FAR_BELOW: Final = 200 * BP  # a source does not bear out its own yield so far under every other
WITNESS_SECONDS: Final = 7200.0  # how long a surprise can wait for another bond's
SMALL_JUMP: Final = 15 * BP  # two prints are often so far out, so any calm quote undoes such a jump
JUMP_SHAPE: Final = 0.1  # the share of a jump that may be a change of shape, if its quotes show none
JUMP_OWN: Final = 0.03  # the share that may be one bond's own
BEND: Final = 4.0  # a lone move of up to so many days' variance of shape is a change of shape
DISPUTE: Final = 5 * BP  # sources that are nearer than this are blended, and outvote nobody
DISPUTES: Final = 8  # the last quotes that show how far sources differ; half must show it

# Numbers in another unit.
WILD: Final = 4.0  # a yield or price that changes by this factor may be one,
HIGH_YIELD: Final = 20.0  # if the yield falls from far above zero, or rises to over this
LOW_PRICE: Final = 50.0  # such a yield is very likely a price, from here
HIGH_PRICE: Final = 120.0  # to here
DECIMAL_SLIP: Final = 0.015  # how near its logarithm is to a whole number when a ratio is a power of ten

# What is shown.
NINE_IN_TEN: Final = 1.5  # standard deviations on each side: Student's t with four degrees of freedom
WARY: Final = 0.25  # the share of a surprise that is added to the band while nothing speaks against it
WARIER: Final = 0.75  # the same once its own bond has said it twice, or sources disagree
RECENT: Final = 300.0  # for this long a quote or a jump is news. A bond is `quoted` so long,
RECENT_GAP: Final = 5 * BP  # and while its estimate is this near
SILENCE: Final = 45.0  # after this the band is published again, so within a minute
PLAIN_PRICE_MOVE: Final = 0.005  # a price that moves by a smaller share needs no screening
WORTH_AN_ALERT: Final = 10 * BP  # smaller surprises are too common
LONE_MOVE: Final = 40 * BP  # with estimates off, a move that gets an alert while two other bonds are calm
ONLY_WORD: Final = 75 * BP  # with estimates off, a move that gets an alert unless another bond agrees
