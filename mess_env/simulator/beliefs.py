"""What an agent can infer from the past: revised forecasts, and how long the outage may last.

Both depend only on what has been realised, so a replayed disaster looks exactly like the drawn one.
"""

import math

import numpy as np

from mess_env.jit import FloatArray, Record, inlined, kernel
from mess_env.simulator.uncertainty import ReturnLaw, Uncertainty

_NEGLIGIBLE_ERROR = 1e-17


@inlined
def note_errors(uncertainty: Uncertainty, t: int, load_factor: FloatArray, error: FloatArray) -> None:
    """Bring each profile's last seen error up to date with the realised factors of interval `t`."""
    for p in range(len(error) if uncertainty.errors_persist else 0):
        if uncertainty.forecast[t, p] > 0.0:
            error[p] = load_factor[p] / uncertainty.forecast[t, p] - 1.0


@inlined
def revise_forecast(uncertainty: Uncertainty, t: int, error: FloatArray, forecast: FloatArray) -> None:
    """Correct the forecast of every interval after `t` by what will remain of the last seen errors."""
    for p in range(len(error) if uncertainty.errors_persist else 0):
        remaining = error[p]
        for later in range(np.uint32(t + 1), np.uint32(len(forecast))):
            remaining *= uncertainty.error_memory[later, p]
            forecast[later, p] = uncertainty.forecast[later, p] * (1.0 + remaining)
            if abs(remaining) < _NEGLIGIBLE_ERROR:  # numbers near underflow are slow
                remaining = 0.0


@inlined
def note_estimate(law: ReturnLaw, t: int, estimate_h: float, episode: Record) -> None:
    """Add an estimate, issued in interval `t`, to the episode's weighted sum.

    If its error has the correlation r with the last one's, only the part that is new tells anything. That is
    worth (1 - r) / (1 + r) of an independent estimate.
    """
    log_estimate, kept = math.log(estimate_h), 0.0
    if episode.estimate_h > 0.0:
        kept = law.estimate_memory ** (t - episode.estimate_interval)
        log_estimate -= kept * math.log(episode.estimate_h)
    episode.estimates += (1.0 - kept) / (1.0 + kept)
    episode.log_estimate_sum += log_estimate / (1.0 + kept)
    episode.estimate_h, episode.estimate_interval = estimate_h, t


@kernel
def update_survival(law: ReturnLaw, t: int, estimates: float, log_sum: float, survival: FloatArray) -> None:
    """Bayes' rule, for an outage that has lasted into interval `t`.

    The estimates' total weight and the weighted sum of their logarithms are all that they say.
    """
    precision = estimates / law.estimate_log_sd**2 if estimates else 0.0
    mean, largest = log_sum / max(estimates, 1.0), -np.inf
    for last in range(t, len(survival)):
        survival[last] = law.log_chance[last] - 0.5 * precision * (law.log_end_h[last] - mean) ** 2
        largest = max(largest, survival[last])
    later = 0.0
    for last in range(len(survival) - 1, t - 1, -1):
        survival[last], later = later, later + math.exp(survival[last] - largest)
    for last in range(len(survival)):
        survival[last] = survival[last] / later if last >= t else 1.0
