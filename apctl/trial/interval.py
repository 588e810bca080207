"""A 95% interval for a mean that may be looked at after every sample.

Student's interval misses once in twenty at each look, and so sooner or later. This one misses once in
twenty over all looks together. It holds the means against which the Bayes factor of the t test, with a
standard normal prior on mean / sd, is below 20: that factor is a martingale, and Ville's inequality
bounds the chance that it ever gets there. The closed form needs no scipy, which a router lacks.
"""

import math

MISS_PROBABILITY = 0.05


def standard_errors(samples: int) -> float:
    """Half the interval's width: 5.5 for 6 samples, 3.5 for 15. Infinite while they are too few."""
    if samples < 2:
        return math.inf
    # The factor is ((n + 1) / (n + 1 - z))^(n / 2) / sqrt(n + 1), where z = n t² / (t² + n - 1).
    z = (samples + 1) * (1 - (MISS_PROBABILITY**2 / (samples + 1)) ** (1 / samples))
    return math.sqrt((samples - 1) * z / (samples - z)) if z < samples else math.inf
