"""Every tunable number of a group's statistics, with its reason. Lengths are in rows."""

# Readings
SPIKE = 8.0  # usual steps; Gaussian noise never moves so far at once
LONGEST_SPIKE = 3  # readings, as for one stream
STEP_MEMORY = 256  # readings behind the usual step and the usual gap
DEAD = 32  # usual gaps without a reading; holes at random are never so long
COUNTER_RISES = 32  # rises for each fall, from which a sensor is a running total

# Relations
MOST_RELATED = 500  # sensors; the weights take 8 bytes, and a product a row, for each pair
MEMORY = 1024  # rows kept for fitting: twice the most sensors
SPARSEST = 7.3  # rows for each one kept; not whole, so that no cycle is seen at one phase only
COVERAGE = 0.8  # of the memory, for a sensor to be related; its holes dilute the fit
RIDGE = 0.002  # of a sensor's variance, so that copies can be fitted
RIDGE_PER_SENSOR = 0.1  # more for each sensor to a row, against overfitting
MOST_SWEEPS = 12  # two for each sensor left out; more change little
MOST_ACCUSED = 1 / 3  # of the sensors; beyond it the rest can't vouch for each other
FAMILIAR = 6.0  # spreads; the fit has seen nothing further out, and can't speak for it
LEAST_ERROR = 0.04  # of a sensor's spread; an exact relation is broken by mere rounding

# What is usual
BLOCK = 64  # rows are learned one to two blocks late, so that a fault's start is not
RECENT = 256  # rows kept for placing and describing a fault
WARM_UP = 128  # readings learned before a statistic is judged
STRETCHES = 6  # times its own length, for a slow statistic
USUAL_MEMORY = 16_000  # readings behind a statistic's mean and variance
RECORD_MEMORY = 50_000  # readings in which a record fades by 1/e
LEAST_FREEDOM = 4.5  # a wandering sensor has shown little, yet a vast move must count
WANDERING = 64  # readings; a sensor that strays for longer has levels that mean little
WANDER_SHARE = 0.25  # a series that strays has shown more of its moves than of its levels
LOOKS = 4.0  # independent looks for each sensor and row; set by simulation on Gaussian noise
RECORD_LOOKS = 4.0  # a record is the largest of this many looks for each independent stretch
TAIL = 6.0  # variances for each nat of looks; Gaussian noise sets records of about 2
LEAST_CROWD = 4  # sensors; fewer are judged well enough one by one
CROWD_FREEDOM = 8.0  # the most that independent sensors multiply the crowd's freedom by
LOUDEST_VOICE = 16.0  # squared deviations; one sensor is no crowd

# The life of a fault
CALM = 0.5  # of the bar; lower than the bar, so that a fault near it doesn't flap
BACK = 0.2  # of its worst; a large fault is over when this far back, and under the bar
CLEAR = 2.0  # of the bar; a fault this large at some scale can't pass for calm there
LEAP = 2.0  # times its worst score, in one reading: a new fault in an accused sensor
HOLD = 24  # calm readings that clear a sensor
LOUDNESS = 6  # calm readings that a loud one cancels; a healthy sensor is loud now and then
RELATION_HOLD = 192  # a lost gain hides for as long as the signal stays near its mean
SUSPECT = 1.2  # the weight of the evidence on a sensor whose own detector has spoken
LEEWAY = 1.25  # how far one incident may stretch a record, so that its repeat is told too
HABIT = 2.5  # incidents, fading as records do, from which a sensor's excursions are routine
