"""Time series from tables: load `profiles` and recorded `disasters`.

`layout` finds the header of load data, and `time_columns` the columns that tell the time. `timestamps` parses
their cells, `times` gives each row its time, `time_axis` orders the rows, and `time_range` picks a stretch.
"""
