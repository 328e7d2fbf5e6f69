"""The default's tuned constants, each with its reason.

``examples/benchmarks/tuning.py`` moves each one down and up, and reports what changes. Variances are those of
an output scaled to variance 1, and gains are in log evidence. Limits on size and on iterations, which trade
no accuracy, stay beside the code that they limit.
"""

# Coordinates

#: Below this ratio of its bounds, a positive input and its logarithm are too alike to tell apart.
NARROW = 1.3
#: Up to this ratio, kernels take its logarithm. Beyond it, that would crowd most runs into one end.
WIDE = 5.0
#: The metamodel follows its candidates this many ranges of the runs beyond the inputs' distribution, since
#: new points often lie a little outside an inferred one.
MARGIN_BEYOND = 0.15
#: But never further than this many ranges beyond the runs, where any trend is a guess.
FARTHEST = 1.5

# The kernels' priors. A slope is an inverse length scale, and a spread is the variance of a logarithm.

#: The slope that kriging expects of all the inputs together, and that the ANOVA kernel expects of each.
RADIAL_SLOPE = 0.3
ANOVA_SLOPE = 0.5
#: The spread of what all the inputs share. It is wide: the runs decide.
COMMON_SPREAD = 4.0
#: The spread of one input's slope about the common one. It keeps a slope from both degenerate ends, so an
#: input that the runs have not ruled out keeps some uncertainty.
INPUT_SPREAD = 1.2
#: The same for the odds of an input's share in the ANOVA kernel, and for its linear share.
SHARE_SPREAD = 2.0
LINEAR_SPREAD = 4.0
#: The radial kernel has this many parts, each with squared lengths this many halvings below the last one's.
#: Each part costs one term per run, and a fourth gains nothing.
RADIAL_PARTS = 3
OCTAVES = 3
#: The expected fall, as a logarithm, from one part's variance to the next, and its spread. It spans the
#: Matern kernels from 1/2 to 9/2.
DECAY = 3.5
DECAY_SPREAD = 9.0
#: Tuning ends once a Newton step would gain less than this.
TUNING_GAIN = 0.4
#: A fold starts where the fit on all the runs ended, and must go further to forget its held-out runs.
FOLD_GAIN = 0.1
#: Kriging or ANOVA with a larger squared leave-one-out error also tries a short length for each input alone.
POOR = 0.05
#: With this many runs or fewer, the choice of candidates flatters them most. A fold then makes it anew.
FEW_RUNS = 32

# Warps

#: A gentle warp changes its slope at this many standard deviations from the middle, over this width.
GENTLE_STEP = 1.5
GENTLE_WIDTH = 1.3
#: The spread of its slope at each end. Power laws need that much.
GENTLE_SPREAD = 2.0
#: A flexible warp has this many bumps per square root of the number of runs.
BUMPS = 1.2
#: Its steps are blurred over this share of their spacing. Sharper ones would cost a smooth response accuracy.
FLEXIBLE_WIDTH = 0.5
#: The spread of each bump's slope, and the correlation of two neighbours.
FLEXIBLE_SPREAD = 1.5
FLEXIBLE_MEMORY = 0.6
#: At most this many inputs get one: those whose warped range is at least this share of the largest.
FLEXIBLE_INPUTS = 4
FLEXIBLE_SPAN = 0.3

# The projection kernel

#: The prior variance of a weighted sum of the inputs, in length scales.
DIRECTION_SPREAD = 0.1
#: A direction has a weight for each input, and needs this many runs for each. With fewer, some direction fits
#: any outputs.
RUNS_PER_WEIGHT = 2.5
#: A kriging's slopes have about this many times the relative error of its values.
SLOPE_ERROR = 4.0
#: The size of an input's bend within a sum, over that of its slope.
BEND = 0.15
#: It has fewer parts than the radial kernel, since a sharp one takes many waves.
PROJECTION_PARTS = 2
#: How far behind the other kernels it may be, per run: before it is fitted, to get a second direction, and to
#: be a candidate. These save time.
WORTH_FITTING = 1.5
WORTH_EXTENDING = 1.0
WORTH_KEEPING = 0.3

# The sparse part

#: The gain that any enlargement of a model must bring.
MARGIN = 3.0
#: A term that gains this much per run is taken without trying other starts.
LARGE_GAIN = 0.2
#: A model that is behind the kernel takes no term that gains less per run: a remainder does that better.
SMALL_GAIN = 0.1
#: How far behind the kernel, per run, a sparse model may be and still be worth more work.
HOPELESS = 0.25
#: How far behind the fit on all the runs, per run, a fold may be without searching anew: its error is then 30
#: times as large. A lower value spends a tenth of the time to tighten errors that are already tiny.
ASTRAY = 3.5
#: How firmly a coefficient's variance is tied to its factor's decay, in degrees of freedom. Both a looser
#: tie and a strict decay are less accurate.
TIE = 7.0
#: Products may be about as large as the output. Left free, they grow in pairs that cancel.
AMPLITUDE_VARIANCE = 0.3
#: The gain that tuning one factor's scale brings by chance.
FACTOR_COST = 1.5
#: A polynomial that solves the runs is followed into the tails if its variance there is below this.
TRUSTED = 1e-4
#: The length scale, in standard deviations, of the Matern kernel whose eigenfunctions bounded factors hold.
BOUNDED_LENGTH = 2.5

# The rule

#: The weight, in a candidate's log risk, of its evidence. The errors that it expects have the rest.
EVIDENCE_SHARE = 0.3
#: Both flatter a candidate: they are divided by this power of the share of runs that its parameters
#: leave.
KERNEL_FREEDOM = 1.0
SPARSE_FREEDOM = 1.1
#: A warp also lowers the variance that a kernel expects in the tails, where few runs can check it.
WARP_FREEDOM = 2.0
#: A risk is at least this share of the squared leave-one-out error, which is too noisy to count for more.
FLOOR = 0.4
#: The best candidate's true error may be this many times what its risk says.
UNSURE = 3.0
#: A candidate's weight goes as its risk to the power minus this times the square root of the number of runs,
#: since that is how risks grow surer; but no further than minus ``SHARPEST``.
SHARPNESS = 0.19
SHARPEST = 2.0
#: Below this share of the largest weight, a candidate is not worth its terms.
SMALLEST_WEIGHT = 0.1
#: The same with thousands of runs, where each candidate that is kept takes seconds.
SMALLEST_COSTLY_WEIGHT = 0.3
#: A candidate that lets a positive output go negative has its risk multiplied by this.
POSITIVITY = 3.0
#: In the evidence of a scale, no run's squared slope counts for less than this share of their mean.
SLOPE_FLOOR = 0.05
#: The most that tuning the kernels again for another scale is expected to divide that scale's risk by.
RETUNING_GAIN = 1.3

# Noise, gradients and cheaper models

#: A shape of the noise is looked for if noise makes up this share of the expected squared error. It is low,
#: since a kernel takes part of a varying noise for signal.
NOISY = 0.15
#: It is dropped if it multiplies the squared leave-one-out error by this.
NOISE_LOSS = 1.15
#: What a scale must gain per run to be kept for a noisy output, whose mean it biases.
SCALE_OF_NOISE = 0.2
#: Gradients are used if they multiply the risk by less than this. Right ones mostly divide it by 5 or more.
GRADIENT_GAIN = 0.6
#: Gradients that are under suspicion are used only if they multiply it by less than this.
GRADIENT_PROOF = 0.25
#: An adjoint's derivatives may be off by this factor, and still help.
INEXACT = 2.2
#: No output changes by this many of its standard deviations over one of an input.
ABSURD_SLOPE = 30.0
#: The weight of a derivative in a sparse fit, beside a value: its error is a few times as large.
DERIVATIVE_WEIGHT = 0.2
#: A cheaper model is not used if its own metamodel leaves this share of its variance.
CHEAP_UNPREDICTABLE = 0.8
#: A cheaper model is used if it multiplies the risk of its relation's kernels by less than this, and if that
#: risk is within this factor of the whole default's.
CHEAP_GAIN = 0.9
CHEAP_LAG = 2.0

# The finished metamodel

#: The share of the squared error that the splines may add.
INVISIBLE = 4e-3
#: The share of the error that taking fewer terms may add, which raises it by about 1%.
ROUNDING = 0.17
#: At least this share of the squared error is taken to be the metamodel's, however much looks like noise.
UNRESOLVED = 0.25
