"""The one reader of tables: files as people and spreadsheets save them, and data that are in memory."""

from fastsim.files.table.columns import Columns
from fastsim.files.table.grid import Table
from fastsim.files.table.rows import Row
from fastsim.files.table.sources import open_columns

__all__ = ["Columns", "Row", "Table", "open_columns"]
