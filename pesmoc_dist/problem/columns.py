"""The columns that tables of results hold beside the user's own names."""

from __future__ import annotations

OWN_COLUMNS = ("trial", "task", "status")
RESERVED = (*OWN_COLUMNS, "p_feasible")
RELIABILITY = "_reliability"
CASE_COLUMN = "_case"
WITH_COLUMN = "_with"  # the constants that `pesmoc verify --with` changed
