"""The most that a file may hold or declare. docs/compatibility.md lists these with the other limits."""

MOST_ROWS = 10**11
MOST_VALUES = 1 << 18  # in a row: four times the largest d of an index, as a transform may come first
LONGEST_LINE = 1 << 24  # characters, in a table
LONGEST_RECORD = 1 << 28  # characters, in JSON


def check_declared(name: str, rows: int, values: int) -> None:
    """For sizes that the length of the file does not bear out, as it may be compressed."""
    if rows > MOST_ROWS:
        raise ValueError(f"{name}: declares {rows:,} rows, and the limit is {MOST_ROWS:,}")
    if values > MOST_VALUES:
        raise ValueError(f"{name}: has {values:,} values in a row, and the limit is {MOST_VALUES:,}")
