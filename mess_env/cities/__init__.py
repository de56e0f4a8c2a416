"""Generated cities: cases that a number fixes for ever. docs/cities.md says how they vary."""

from mess_env.cities.city import TEST_CITIES, TRAINING_CITIES, VALIDATION_CITIES, generate_city

__all__ = ["TEST_CITIES", "TRAINING_CITIES", "VALIDATION_CITIES", "generate_city"]
