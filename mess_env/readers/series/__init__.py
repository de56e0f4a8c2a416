"""Time series from tables: load profiles and recorded disasters.

`layout` finds the header of a table of load data, and `time_columns` the columns that tell the time.
`timestamps` parses their cells, and `times` gives each row its time. `time_axis` puts the rows in order and
checks their steps. `profiles` turns the other columns into factors.
"""

from mess_env.readers.series.disasters import read_disaster_table
from mess_env.readers.series.profiles import read_profile, read_profiles

__all__ = ["read_disaster_table", "read_profile", "read_profiles"]
