"""The numbers that set how sharp and how quiet the engine is, each with its reason."""

# Input
SUSPECT = 6.0  # times the usual difference between neighbours
ABSURD = 200.0  # such times, at which a value that recurs is still no part of the signal
FLICKERS = 6  # moves among them that tell a drifting gauge from a set point
SELDOM = 0.1  # the share of samples that move
HASTY = 4.0  # readings that come too soon, lately, before a sensor is taken at its word again
AFRESH = 20.0  # usual increments from 0, within which a counter lands when it starts again
LEAST_MOVES = 48  # that show a counter, or a sensor that is read too fast
MOST_REPEATS = 64  # a value that holds for longer is a state, not a reading that came again

# The decision
LOOKS_PER_SAMPLE = 2.0  # turns the budget into a p-value; set by simulation on Gaussian noise
RECENT = 2000  # samples for which a discovery counts
LONG_WINDOW_RELIEF = 0.27  # for each doubling of the window
YOUNG = 1024  # samples for which a regime's model is rough
YOUTH_RELIEF = 0.9  # spent once in a stream's life, where the left side can't be long
LEAST_BAR = 4.0  # the tails' formulas are poor below it
SIDE_SHARE = 0.15  # of the budget, for each test beside the scan; few of them use theirs up

# The scan
# Shares of the bar that the scan statistic needs for a split to enter the list, stay, be tested.
ENTER, STAY, TEST = 0.65, 0.5, 0.75
CLOSER = 0.035  # more for each doubling of the window: the scan is truer, the test dearer
TREND_COST = 10.0  # what a straight line must explain before it counts as the steady state
SUM_COST = 1.0  # evidence given up for testing the three parts together as well
LEAST_AFTER = 10  # rows, without which a new regime can be neither placed nor described
PATIENCE = 128  # rows for which a change of no interest may yet become one
LONG_WARM_UP = 768  # samples, for a signal that looks like the inside of a cycle

# Its calibration
WINDOWS_KEPT = 400.0  # windows remembered at each scale
# Brief regimes add this much inflation for a while. More would hide changes that are frequent.
SHORT_LIVED, UNREST, UNREST_LASTS = 400, 0.4, 2048
# Where the spread is this many times a model's errors, those are hardly noise, and it adds more.
PREDICTABLE, MOST_UNREST = 10.0, 3.0
SWINGING = 0.3  # the sum of a model's coefficients
BORROWED = 4.0  # windows' worth of trust in the next smaller scale
CAUTION, CYCLIC_CAUTION = 2.2, 1.0  # standard errors before a difference counts

# The extremes
HELD = 4  # samples that make a step: one more than the longest spike
WIDE = 1.35  # times the most seen, however long the past: real tails are heavier than the law's
SURE = 1.5  # times further out, for a step to be told on its first four samples
STANDS_OUT = 2.0  # spreads; a lesser move is not plain, and is left to the ladder
MOST_WINDOWS = 1000.0  # nor does a longer past than this make the law any surer
HOLD_POWER = 0.3  # the lengths of holds have a far heavier tail than the sizes of moves
LEAST_HOLD = 3.0  # samples; any sensor repeats itself now and then
FORGETTING = 0.15  # the share of each extreme that is forgotten in one budget's time
FAR, LEAST_KEPT = 10.0, 14  # spreads that a random walk seldom strays, and blocks that show them
LAGS = (3, 8)  # blocks over which a move is measured, so that the rungs cover each doubling
UNLEARNED = -6.0  # the count of windows starts here, since the first round's are learned late
BRIEF, LESSON = 64, 4.0  # what is over within these samples widens the extremes, up to this much
SETTLING = 0.4  # of a move; a lesser one soon after it is its tail

# The ladder
LEAST_EFFECT = (0.25, 0.14, 0.14, 0.0)  # in spreads, and in logarithms: less is not worth a look
LEAST_BLOCKS, LEAST_SINCE = 8, 3  # before a break, and after it
LINE_COST = 6.0  # squared standard errors that a slope must explain
DOUBT = 2.0  # standard errors added to the blocks' correlation, which a fitted break hides
FREEDOM = 40.0  # no signal is more Gaussian than a t law with this many degrees
USUAL_T, HABIT_KEPT = 3.0, 0.999  # a stream whose t has passed this is judged against its own
RESTFUL = 4096  # samples without a change, after which a quiet series is tested half as often
LONG_RUNG = 3  # blocks of 512, from which noise is beyond the scan's reach
YOUNG_REGIME = 64  # samples that are too few for the scan's model
SMOOTH = 0.55  # a correlation above which so few samples can't tell a step from a curve

# The calendar
FIRST_DATE = 3e8  # seconds; an earlier time counts from some start, and has no day of the week
RHYTHMIC = 0.6  # the most that the usual value may miss by, as a share of the daily swing
ARRHYTHMIC, SAMPLED = 0.8, 5  # beyond this share, one half hour in so many is set against its like
VISIBLE = 0.3  # the least departure, as such a share
SLOT_FREEDOM = 14.0  # real days differ with tails about as heavy as this t law's
SLOT_MEMORY = 12  # visits over which a slot's usual miss is averaged
USUAL_MISSES = 4.0  # within this many of its usual misses, a level is usual
FORGIVEN = 4 * 48  # slots without a sign of a departure, after which it is over

# Cycles that fit in the buffer
LEAST_SPAN = 160  # samples that a window spans, however short the cycle
TRIED, UNTRIED = 1.2, 5.0  # times the usual evidence
NOVEL = 0.5  # how far outside its usual range a stretch must lie, as a share of that range
HABIT = 1.2  # times the evidence that the routine gave
RENEW_EVERY = 16_384  # samples between checks that the cycle is still there
SEARCH_AGAIN = 384  # new samples that earn another search for one, unless the stream is young
STILL_THERE = 0.7  # a known cycle needs this share of the evidence that a new one does
REVIEW_EVERY = 1024  # samples between reviews of a long regime
REVIEW_SOONEST = 96  # and of a young one
GLIMPSE = 0.7  # of the evidence for a new shape, that a few stretches must show first
PAIRED = 0.3  # of its spread: a signal that steps by less is glimpsed in pairs, or even fours
STANDARD_ERROR = 0.28  # of the share that crosses, for each stretch's worth of samples; generous
BLUR = 0.03  # of the signal's spread: finer differences aren't changes, and exact ties are broken

# Strokes
STEADY, REPEATS = 0.15, 4  # this many lengths within this share of their mean make a cycle
SHORTEST_STROKE = 64  # samples; the ladder sees whole cycles of a faster one in each block
LATE = 0.75  # of a period: a stroke that is later than this is not merely slow
IDLE_CHANGES = 9  # without a stroke on time, after which a cycle is not worth waiting for
LEAST_LATE = 300  # samples; the strokes of a quick cycle come and go with its load

# Spikes
SPIKE_FREEDOM = 4.0  # of the t law that a spike's p-value comes from
ODD = 3.0  # times the usual step; twice this is plain
UNCOMMON = 1.2  # times the third largest spike, unless it is plain and the first for a while
ALONE, SPIKES_KEPT = 200, 0.99998  # that while in samples; and the decay of the largest

# Description
CLEAR = 5.0  # the evidence that names a kind beside the strongest: p below 0.007
LOST = 2.0  # and that below which a place shows no change at all
CLEAR_SLOPE = 25.0  # squared standard errors; a wandering signal often shows fewer
PLAIN = 3.0  # standard deviations between two levels, from which the eye sees that first
FAR_OUTSIDE = 0.5  # of the range that a stream has shown: beyond it by this, a change is critical
USUAL_SHARE = 0.15  # of a stream's life, that makes a regime a usual one
DESCRIBED = 256  # samples that describe the regime before a change, if it lasted that long
DRIFTING = 0.4  # the sum of a model's coefficients, above which a gap may hide a drift
ALIKE, ALIKE_EACH = 7.0, 0.06  # log likelihood that a past regime may lose: in all, and a sample
