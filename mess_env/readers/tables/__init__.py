"""Tables from CSV files and Excel workbooks.

`delimited` and `workbook` turn a file into sheets_in of text, and `kinds` picks the sheet that is wanted. A
`Sheet` is a sheet with its header found. `items` makes one part of each row, by the spellings in `headings`.
`feeders` and `roads` put those parts together.
"""

from mess_env.readers.tables.feeders import read_feeder_tables
from mess_env.readers.tables.items import read_items
from mess_env.readers.tables.roads import read_road_tables

__all__ = ["read_feeder_tables", "read_items", "read_road_tables"]
