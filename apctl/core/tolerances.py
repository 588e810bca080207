"""How far the core trusts its model and its measurements. Several stages share these."""

MODEL_ERROR = 0.03  # in throughput and airtime, where the cell is as the model thinks
ROUGH_ERROR = 3 * MODEL_ERROR  # in a light flow's wait, and in the time that collisions take
MEASURING_ERROR = 1.1  # a factor: drivers and monitors count headers differently, and not at one moment
LEAST_SAMPLES = 10.0  # from which a share is believed
LEAST_RIVALS = 3  # with fewer stations, their collisions say little
MISSED_ACCESSES = 6.0  # a sender has left when it misses this many; chance does that once in 400 times
LASTING_S = 0.5  # anything shorter may be a burst, or stations leaving
LONG_MEMORY_S = 5.0  # over which TCP's and rate control's swings even out
