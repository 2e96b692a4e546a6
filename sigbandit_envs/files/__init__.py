"""Downloads and caches, which know no data set."""
