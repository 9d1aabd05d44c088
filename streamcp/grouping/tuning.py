"""Every tunable number of an incident's life, with its reason. Lengths are in rows."""

TICK = 16  # between looks at the clocks of open incidents
SPREAD = 128  # what moves this soon after an incident grew is taken to follow from it
SLOW_SPREAD = 512  # the same for what creeps over its bar, since it began long before
PLAIN = 1.5  # times the bar, when first seen: it did not creep there
CLEAR = 3.0  # times the bar, from which noise is a small part of a move's first estimate
FIRST_UPDATE = 32  # followers are gathered for this long, then twice as long each time
EARLIER = 256  # a change from this long before an incident began is no part of it
DEPTH = 64  # rows whose mean says how far a level has gone
FURTHER = 0.25  # of the move that a change told, from which going on is worth telling
BACK = 32  # rows whose mean shows a return that a stream's detector has missed
RELAPSE = 256  # a fault that is back this soon is the same fault, flapping
SETTLE = 1000  # a new state must last this long, and an hour, before it is normal
SETTLE_SECONDS, LONGEST_SETTLE = 3600, 100_000
SUSPECTED = 256  # how long a change that wasn't believed lowers its stream's bars
CHATTER = 1.5  # recent changes outside incidents, from which a change alone isn't believed
CHATTER_MEMORY = 10_000
YOUNG = 400  # until then, nobody knows whether changes are common here
DOUBT = 3.0  # times the usual evidence, for a change that is doubted
SLACK = 10.0  # a detector lowers its bar for long windows and young streams, by up to this
MOST_CHANGES = 64  # in a record, so that a message stays small
MOST_CLOSED = 8  # incidents remembered, to know a relapse or a late change
