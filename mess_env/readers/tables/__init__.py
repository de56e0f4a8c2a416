"""Tables from CSV files and Excel workbooks.

`delimited` and `workbook` turn a file into sheets of text, and `kinds` picks the `Sheet` that is wanted. A
`Table` is a sheet with its header found. `columns` matches the header with the spellings in `headings`,
`items` makes one part of each row, and `feeders` and `roads` put those parts together.
"""
