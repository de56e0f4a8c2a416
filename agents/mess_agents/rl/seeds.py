"""Which disasters are for training, and which are held out from it."""

import numpy as np

TEST_SEEDS = (range(50), range(1_000_000_000, 1_000_000_100))
VALIDATION_SEEDS = range(1000, 2000)
FIRST_TRAINING_SEED = 1_000_000
GENERAL_TRAINING_SEEDS = range(2**32, 2**62)  # the general network draws a new one for every disaster


def round_seeds(run_seed: int, round_number: int, count: int) -> range:
    """The `count` consecutive seeds that one round of a run may train on. None is held out."""
    generator = np.random.default_rng([run_seed, round_number])
    while True:
        first = int(generator.integers(FIRST_TRAINING_SEED, 2**31))
        if not any(first < test.stop and test.start < first + count for test in TEST_SEEDS):
            return range(first, first + count)
