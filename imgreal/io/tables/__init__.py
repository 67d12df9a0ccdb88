"""Measurements that are not images: columns of text or of a workbook, and arrays in .npy, .npz and .mat files."""

from imgreal.io.tables.read import SHEET_ENDINGS, TABLE_ENDINGS, in_columns, read_table
from imgreal.io.tables.table import Table
from imgreal.io.tables.write import write_table

__all__ = ["SHEET_ENDINGS", "TABLE_ENDINGS", "Table", "in_columns", "read_table", "write_table"]
