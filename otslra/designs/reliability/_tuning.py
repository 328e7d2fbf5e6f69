"""The tuned constants of the reliability algorithm, each with its reason.

``examples/benchmarks/reliability_tuning.py`` moves each one down and up, and reports what changes. Distances
are in standard deviations of the standard space. Sizes of samples and numbers of iterations, which trade only
time, stay beside the code that they limit.
"""

# The first design

#: It has at least so many runs, and so many more than there are inputs: enough to fit a plane and to see
#: whether the margin is one.
FEWEST_RUNS = 12
SPARE_RUNS = 5
#: The reliability index that it is spread for: that of a probability of 2e-4, which is usual for structures.
USUAL_INDEX = 3.5
#: How far beyond the reliability index runs look for other regions of failure. A region that starts there
#: holds about a tenth of the probability, or less.
REACH = 0.7

# Batches

#: A batch has at least so many points, since each one costs a fit.
SMALLEST_BATCH = 3
#: It adds one run for so many runs and inputs, so a study overshoots its need by about a tenth.
GROWTH = 10
#: Of n runs, this times the square root of n explore: they go where no fit sees failure.
EXPLORATION = 2.0
#: So many runs share the visits to the tails of all the inputs. With more, each visit is easier to read.
TAIL_RUNS = 4
#: The tails are visited once the interval ends at most this share above the estimate. Until then, the
#: probability does not say how far out to look.
SETTLED = 0.5

# Stopping

#: The runs of each model that must have been predicted before they were fitted: two of the smallest batches.
FEWEST_CHECKS = 6
#: Each batch is one more chance for a fit to look converged by luck. So all the fits made during this last
#: share of the runs, the first design apart, must have come within this many times the target error.
CONFIRMING_SHARE = 0.2
CONFIRMING_SLACK = 2.0

# The interval

#: The share of each standard deviation that is common to all points. A posterior that is right at each point
#: may still be wrong about how its errors cancel.
COHERENCE = 0.25
#: This share of the estimate's move since the previous fit counts as one more standard deviation.
DRIFT = 0.3
#: The standard deviation allowed to importance sampling, over the target error. Halving it takes four times
#: as many evaluations of the metamodels.
SAMPLING = 0.12
#: It counts so many times, so that the 95% interval of an exact metamodel spans three standard deviations of
#: sampling. More samples cost no call, so they should hardly ever be why an interval misses.
SAMPLING_SAFETY = 1.6

# The choice among the candidate models

#: The latest runs on which a candidate is judged. Older ones were predicted by a much poorer fit.
CHECKS = 12
#: The most standard deviations that one error counts for, so that one surprise is not paid for a dozen runs.
WILDEST = 3.0
#: A candidate's own calibration counts for so many checks, which steadies its first ones.
OWN_CHECKS = 4
#: Factors on the losses of kriging and of kriging on signs, where the default fit has 1. Smooth margins are
#: more usual, and a model of signs throws the values away.
KRIGING_HANDICAP = 1.5
SIGNS_HANDICAP = 4.0
#: Kriging on signs competes once so many runs are on each side. Before, it sees hardly any failure, and so
#: expects little probability on the wrong side whatever the truth. Twice as many are too late: where a
#: margin jumps, the other candidates may never find them.
FEWEST_SIGNS = 3

# Kriging of a margin that is not smooth

#: The usual length scale. It is longer than the runs are apart, so the mean is nearly a cubic spline.
LENGTH = 8.0
#: The usual variance of the rougher kernel, over that of the other: the runs must show a jump.
ROUGHNESS = 1e-4
#: The prior standard deviation of the logarithm of the mean length scale, and of each one about that mean.
LENGTH_SPREAD = 1.0
#: That of the logarithm of the roughness. It is wide, since a margin either jumps or does not.
ROUGHNESS_SPREAD = 3.0
#: The least slope of a process that has only signs, over the usual slope of the prior. With none, it would
#: stay near 0, and in doubt, far from the limit state.
SIGNS_SLOPE = 0.4
#: The share of a local variance that comes from all the runs, since a kink may run on where none has met it.
GLOBAL_SHARE = 0.3
