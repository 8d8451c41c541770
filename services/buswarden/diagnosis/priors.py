"""The figures that decide a verdict, each with its reason. A fault's prior stands in its own module.

A name ends in what it counts: SAMPLES or SIGMAS (statistics), SECONDS (physics), SHARE, or ODDS (natural
logarithms). None is in volts, amperes or frames, so none depends on the size or the pace of a system.
"""

# How long a thing must last

FEWEST_SAMPLES = 3
"""One or two odd samples never vet anything: units are not sampled together, and spikes happen."""
TRANSIENT_SECONDS = 1.0
"""An inrush is over by then, however quickly it is sampled."""
SHORTEST_SCAN_SECONDS = 0.1
"""Since a fault must outlast a transient, looking more often than this would only cost time."""
SAME_FAULT_SECONDS = 60.0
"""A fault that returns so soon after clearing is the same one."""
SAME_EVENT_SAMPLES = 4
"""Breakers that are heard to trip so close together may have had one cause."""
INTERMITTENT_EPISODES, EPISODE_SECONDS = 3, 300.0
"""A fault that comes so often in this time is one intermittent fault."""
INTERMITTENT_HOLD_SECONDS = 20.0
"""It then clears only after so long, and after several of its own pauses."""
OUT_OF_STEP_SAMPLES = 2.5
"""A unit whose clock is further from the others' describes another moment."""
GAP_SAMPLES = 3.5
"""After a longer silence, anything may have happened unseen."""

# The model of health
HISTORY_SAMPLES, BLOCK_SAMPLES = 64, 32
"""So many are kept as they came, and they join the experience in blocks of so many."""
BASELINE_SAMPLES, RECENT_SAMPLES = 4, 16
"""The fewest that say what is usual; and the latest, which are not learnt yet as they may hold a fault."""
NOISE_MEMORY_SAMPLES, WORST_MEMORY_BLOCKS = 256, 2000
"""Noise follows the operating point. The worst that health has looked is remembered for far longer."""
WEAR_SECONDS, AGEING_SECONDS, OFFSET_WALK_SHARE = 7200.0, 1e6, 0.15
"""A part, and a sensor's gain, may walk across its tolerance in so long; an offset so far in a block."""
CREEP_SECONDS = 86400.0
"""Only a day's loads tell a small mistake in the file from a creep that was already under way."""
BETTER_SHARE, DETERMINED_SHARE = 0.7, 0.25
"""A reference is taken again when its sigma has shrunk to the first, until it is the second of its bound."""
SPREAD_SIGMAS = 2.5
"""How far the slow states, or a sample that counts in full, may be from what has been learnt."""
PER_DEGREE_SHARE = 0.02
"""One sigma of how much a part's figure follows its temperature."""
NOISIER_RATIO = 1.2
"""A system's noise is taken as declared until it is clearly this many times more."""

# When a relation is violated
OUTLIER_SIGMAS, SHIFT_SIGMAS, SCATTER_SIGMAS = 4.0, 5.0, 10.0
"""For a run of samples, a window's mean, and its mean square, where health has shown nothing worse."""
WORST_RATIO = 2.0
"""Real residuals are neither white nor Gaussian, so each must also be so many times the worst in health."""
WINDOW_SAMPLES, SCATTER_SAMPLES = (4, 6, 9, 13, 19, 28), (12, 32)
"""Each half as long again as the last, so that one nearly fits any fault's age."""
STATISTICS = 1 + len(WINDOW_SAMPLES) + len(SCATTER_SAMPLES)
SUSPICIOUS_SIGMAS = 5.0
"""One sample so far out is worth a suspicion."""
MOVEMENT_SIGMAS = 4.5
"""The range of a few samples of pure noise stays under this."""
ONSET_SHARE = 0.3
"""An error is taken to have begun where it reached this much of its size."""
IMPOSSIBLE_REPEAT_ODDS = -27.6
"""One in 10¹²: a reading that repeats against such odds is stuck."""

# Weighing explanations

ANOTHER_FAULT_ODDS = -8.0
"""Of one more fault starting in the same moment and place."""
HEALTH_ODDS, VETTED_SHARE = 11.0, 0.95
"""For no fault having begun in a given place and scan; and what the faults must hold to be vetted."""
LACK_ODDS, FURTHER_LACK_ODDS = -6.0, -2.5
"""For something that the model lacks, and for each row that it puts off."""
UNSTEADY_ODDS = -2.0
"""For an error that ramps or jumps about, against one that steps."""
MOST_FAULTS_AT_ONCE = 4
"""What needs more to explain it is likelier a wrong description, and is called unexplained."""
MODEL_ERROR_SHARE = 0.02
"""No fault fits its signature better than this share of its size."""
WANDER_SHARE = 0.5
"""Between two moments, offsets and loads use only a part of the range that they are allowed."""
SIZE_SHARE = 0.08
"""How far a standing fault's size may move from one look to the next."""
OWN_JUMP_ODDS = 3.7
"""The most that a sensor's own record counts. The truth is usually still, but can move as well."""
COINCIDENCE_ODDS = 6.0
"""Against a load or a set point having changed by itself just as a fault began."""
FROZEN_ODDS, ZERO_ODDS = 6.0, 3.0
"""For a sensor that has stopped or reads backwards, and one at exactly zero or the end of its range."""
HABIT_ODDS = 9.0
"""For a meter having reached the end of its range, or reading one way only: far commoner than a fault."""
RETURN_ODDS = 3.0
"""For each time that a fault has lately gone: once is too little to rule out what looks like it."""
SHARED_CABLE_ODDS = 3.0
"""Sensors that fail in the same moment often have one cause."""
LOOKALIKE_ODDS = -4.6
"""Timing alone leaves a sensor and a fault of the circuit that fit equally no further apart than this."""
RULED_OUT_ODDS = 9.0
"""An explanation so far behind the leader is no longer kept."""
CHANGED_ODDS = 20.0
"""Against a steady fault changing just as the operating point does."""
REFUTED_SIGMAS = 4.0
"""Later evidence strikes off an explanation that fits it worse than the best by so much."""
CREDIBLE_SHARE, RIVAL_SHARE = 0.005, 0.2
"""Two runners-up are named while they hold the first of the whole; more, with the second of the leader's."""
CRITICAL_SHARE = 0.1
"""A fault is critical when critical explanations hold so much of the confidence."""

# Clearing

CLEARED_ODDS = 10.0
"""By which health must beat a fault, which is asked again with every sample."""

# What is news

NEWS_SIZE_SHARE, NEWS_CONFIDENCE, NEWS_SECONDS = 0.1, 0.2, 5.0
"""A change of only size or confidence is published when it is this large, and no more often than this."""

NEWS_AGE_SHARE, WORSE_RATIO = 0.2, 1.5
"""Nor more often than this share of the fault's age, unless it is so many times worse than it ever was."""

# How meters report

SLOWEST_PERIOD_SCANS = 16
"""The history is stretched to hold a slow sensor's samples, but by no more than this."""
UNKNOWN_RHYTHM_SCANS = 20
"""How long a sender is waited for before its rhythm is known, where the others are not prompt either."""
CHANCE_OUTAGE_ODDS = -13.8
"""One in a million: on a link that loses messages, a silence less likely than this is an outage."""
RESTING_SIGMAS = 2.5
"""A reading that rests keeps one draw of its noise, which does not average out."""
RESTING_RATIO = 1.5
"""The errors of several such readings add up to no more than so many times their root sum of squares."""
LATE_MARGIN, TAIL_RATIO = 1.6, 4
"""In one time constant a smoothed reading makes 63% of its move, and its tail lasts so many of them."""
LATE_SCANS = (0, 1, 2, 4, 7, 11)
"""The lateness that may be learnt. A disagreement that lasts longer than this can explain is a fault."""
UNKNOWN_LATENESS_SECONDS, SKEW_SHARE = 4.0, 0.5
"""Until real changes have shown better: how late a meter may be, and one sigma of what timing may cause."""
LATE_QUANTILE, LATENESS_KEPT_SHARE = 0.9, 0.98
"""Of a system's relations, for one that has shown nothing; and what is kept after a prompter change."""
CONTRADICTED_SIGMAS = 5.0
"""By which the rest of the network must contradict a zero, or the end of a range, beyond tolerance."""
