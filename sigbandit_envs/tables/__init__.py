"""The one layer that reads tables as people save them. `reading.read_table` is its entry."""
