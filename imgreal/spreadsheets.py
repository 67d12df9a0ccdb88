"""Users' text in a CSV file stays text."""

_FORMULA_SIGNS = ("=", "+", "-", "@")


def as_text(cell: str) -> str:
    """``cell``, behind an apostrophe if a spreadsheet would otherwise run it as a formula."""
    dangerous = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(_FORMULA_SIGNS)
    return f"'{cell}" if dangerous else cell
