"""The one layer that reads tables as people save them. `reading.read_table` is its entry, and each step is a module:

bytes (files) → rows (rows, header) → a table (body, frames) → typed columns (numbers, dates, times) → series.
"""
