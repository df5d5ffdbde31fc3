"""Find the header and the body of a table in a file that may also hold titles and footnotes.

`read_counts` calls `find_header` and `find_body` once the file has been split into cells. The
*header* is the row that names the columns, and the *body* is the rows of data below it.

We first choose a *key column*, which marks the rows of data. It is the first column with many
dates. If there is none, it is the first with many weeks, or else with many numbers.
(`_first_column_of` defines "many".) The data begins roughly where the values in the key column
begin. Of the rows above that point, the header is the one that looks most like a full set of column
names.

A *wide* table is treated separately, because its header holds the dates. A *line list* is a table
with one row for each case. The argument `missing_marks` holds the entries of the option `missing`,
such as "<5", which stand for a missing value.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection
from itertools import islice, pairwise
from typing import NamedTuple

from fraclib.data import numbers
from fraclib.data.cells import Cell, Column, Row, as_text, format_list, quote
from fraclib.data.options import Options
from fraclib.data.time import dates, weeks

# The number of rows that are used to detect the layout. A larger number would allow more rows of
# titles above the header, but would be slower.
SAMPLE_ROWS = 500
_TOTAL = re.compile(r"(grand )?(totals?|totale|totaal|sum|summe|gesamt)\b.*", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]|[-#%dhn]|days|people|persons|count", re.IGNORECASE)
_HXL_TAG = re.compile(r"#[a-z]\w*( ?\+\w+)*", re.IGNORECASE)
# The language R writes a first column of row names, and gives it no name in the header. We give
# that column this placeholder name, which cannot occur in a text file.
_ROW_NAMES = "\0"
_LETTER = re.compile(r"[^\W\d]")
_YEAR = re.compile(r"(19|20)\d\d")
TIME_NAME = re.compile(
    r"t|(time|day|date|week|month|year|hour|d[ií]a|data|fecha|jour|tag|datum|semana)s?( ?\(.*\))?",
    re.IGNORECASE,
)
_NO_DATA_MESSAGE = (
    "No row holds both a time and a count. Check that the file has rows of data below its header."
)


class Header(NamedTuple):
    """The row of column names, and what is needed to find the body below it."""

    row: Row
    above: list[Row]
    # The row of tags such as #date, if there is one. Files that follow the Humanitarian Exchange
    # Language (HXL) have such a row below the column names.
    tags: Row | None
    key: int  # The position of the key column.
    across: list[int]  # In a wide table, the positions of the columns whose header is a date.

    def names(self) -> dict[str, int]:
        """Return a mapping from each column's name, and from its HXL tag, to its position."""
        rows = [self.tags, self.row] if self.tags else [self.row]
        return {as_text(c): i for row in rows for i, c in enumerate(row.cells) if c != ""}


class RawTable(NamedTuple):
    """A table whose cells are not yet parsed. `columns` maps each name to its position."""

    columns: dict[str, int]
    body: list[Row]

    def column(self, name: str) -> Column:
        """Return all the cells of a column, by row number."""
        index = self.columns[name]
        return {row.number: row.at(index) for row in self.body}

    def sample(self, name: str) -> list[Cell]:
        """Return a column's first `SAMPLE_ROWS` cells, not counting blank cells."""
        cells = (row.at(self.columns[name]) for row in self.body)
        return list(islice((cell for cell in cells if not is_blank(cell)), SAMPLE_ROWS))


def is_blank(cell: Cell) -> bool:
    """Whether a cell is empty, or holds a dash or a word such as NA."""
    return isinstance(cell, str) and (cell.lower() in numbers.MISSING or cell in numbers.DASHES)


def is_number(cell: Cell) -> bool:
    return bool(numbers.readings(cell))


def is_date(cell: Cell) -> bool:
    """Whether a cell can only be a date. 20200331 does not count, since it could be a number."""
    return not is_number(cell) and bool(dates.readings(cell))


def is_time(cell: Cell) -> bool:
    """Whether a cell is a date or a week such as 2020-W14. Plain numbers do not count."""
    return not is_number(cell) and bool(dates.readings(cell) or weeks.label(cell))


def is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a date."""
    return is_number(cell) or is_date(cell)


def find_header(sample: list[Row], options: Options) -> Header:
    """Find the header among a file's first rows."""
    missing_marks, line_list = options.missing, options.combine == "count"
    tags = next(filter(_is_tags, sample[1:]), None)
    if tags and _count_filled(sample[sample.index(tags) - 1]) >= _count_filled(tags):
        sample = [row for row in sample if row is not tags]
    else:
        tags = None
    if wide := _dates_across(sample, missing_marks):
        position, date_columns = wide
        if _is_wide(sample[position], sample[position + 1 :], date_columns, options):
            return Header(sample[position], sample[:position], tags, date_columns[0], date_columns)
        return Header(sample[position], sample[:position], tags, date_columns[0], [])
    key, marks_data_row = _first_column_of(sample, is_date), is_value
    if key is None:
        key = _first_column_of(sample, is_time)
        # 2019-20 may mean the season 2019/2020 or week 20 of 2019. We read it as a week only if
        # most of the column has that form.
        if key is not None and 2 * sum(is_time(row.at(key)) for row in sample) > len(sample):
            marks_data_row = _is_number_or_time
        else:
            key = _first_column_of(sample, is_number)
    has_one_column = all(_count_filled(row) < 2 for row in sample)
    if key is not None and has_one_column and line_list and not is_value(sample[0].at(key)):
        return Header(sample[0], [], tags, key, [])
    if key is None or all(len(row.cells) < 2 for row in sample):
        raise ValueError(
            "The file holds no table. A table needs a header row, a column of dates or times, and "
            "a column of counts, with commas, semicolons or tabs between the columns. If each row "
            'is one case, pass combine="count".'
        )
    position = _find_header_row(sample, key, marks_data_row, missing_marks)
    row = sample[position]
    if _has_row_names(row, sample[position + 1 :]):
        row = Row(row.number, [_ROW_NAMES, *row.cells])
    return Header(row, sample[:position], tags, key, [])


def _has_row_names(header: Row, below: list[Row]) -> bool:
    """Whether the rows start with the numbers 1, 2, 3, ... in a column that has no header.

    The language R writes its row names in this way.
    """
    is_one_longer = all(len(row.cells) == len(header.cells) + 1 for row in below)
    has_last = any(row.cells[-1] != "" for row in below)
    # A number such as 1,234 without quotes also makes a row one cell longer.
    is_split = all(re.fullmatch(r"\d{3}", as_text(row.cells[-1])) for row in below)
    are_numbered = [row.at(0) for row in below] == [str(n + 1) for n in range(len(below))]
    return is_one_longer and has_last and are_numbered and not is_split


def find_body(header: Header, below: list[Row], line_list: bool, notes: list[str]) -> RawTable:
    """Build a table from the rows of data below the header.

    If any rows other than titles are left out, a warning that lists them is appended to `notes`.
    """

    def is_data(n: int) -> bool:
        row = below[n]
        if header.across:
            return any(row.at(index) != "" for index in header.across) or _count_filled(row) > 1
        is_case = line_list and (_count_filled(row) > 1 or len(row.cells) == len(header.row.cells))
        holds_data = is_case or any(map(is_value, row.cells))
        return _is_number_or_time(row.at(header.key)) or (holds_data and not _is_footnote(row))

    first = next(filter(is_data, range(len(below))), None)
    if first is None:
        raise ValueError(_NO_DATA_MESSAGE)
    stop = next(filter(is_data, reversed(range(len(below))))) + 1
    body = [row for row in below[first:stop] if row.cells != header.row.cells]

    above = [row for row in header.above if sum(map(is_value, row.cells)) > 1]
    repeated = [row for row in below[first:stop] if row.cells == header.row.cells]
    if left_out := [*above, *below[:first], *repeated, *below[stop:]]:
        notes.append(f"Left out, as no part of the table: row {format_list(left_out)}.")
    return RawTable(_name_columns(header.row, body), body)


def _dates_across(rows: list[Row], missing_marks: Collection[str]) -> tuple[int, list[int]] | None:
    """Return the position of a header that holds dates, and the columns with those dates."""
    widest = 0
    for n, row in enumerate(rows[:-1]):
        is_widest, widest = _count_filled(row) > widest, max(widest, _count_filled(row))
        if not is_widest or len(date_columns := _time_cells(row)) < 2:
            continue
        names = [as_text(cell) for index, cell in enumerate(row.cells) if index not in date_columns]
        time_runs_down_rows = any(is_time(later.at(0)) for later in rows[n + 1 : n + 3]) or any(
            is_value(name) or TIME_NAME.fullmatch(name) or weeks.NUMBER_NAME.fullmatch(name)
            for name in names
        )
        # A row with exactly two dates may be a title such as "From ... to ...". In that case the
        # real header comes next, and is followed by rows that start with a number.
        numbered = [is_number(later.at(0)) for later in rows[n + 1 : n + 4]]
        is_title = len(date_columns) == 2 and numbered == [False, True, True]
        if not (time_runs_down_rows or is_title) and _holds_counts(
            rows[n + 1], date_columns, missing_marks
        ):
            return n, date_columns
    return None


def _is_wide(header: Row, below: list[Row], date_columns: list[int], options: Options) -> bool:
    """Whether the dates in a header are the times of the counts.

    The alternative is that each date names a series, such as the counts of one season.
    """
    names = {as_text(cell): index for index, cell in enumerate(header.cells)}
    if any(name in names for name in options.time):
        return False
    if any(names.get(name) in date_columns for name in options.columns or ()):
        return False
    # If the columns to the left of the dates hold only numbers in most rows, those numbers are
    # probably the times, and each date names a series.
    numbered = [row for row in below if all(is_number(row.at(i)) for i in range(date_columns[0]))]
    time_runs_down_rows = date_columns[0] > 0 and len(numbered) > max(len(below) / 2, 1)
    return bool(options.where or options.combine) or not time_runs_down_rows


def _holds_counts(row: Row, date_columns: list[int], missing_marks: Collection[str]) -> bool:
    """Whether `row`, which lies just below a row of dates, holds counts.

    If it holds column names instead, then the row of dates is only a title.
    """
    cells = [as_text(row.at(index)) for index in date_columns]
    if any(map(is_time, cells)) or any(TIME_NAME.fullmatch(as_text(cell)) for cell in row.cells):
        return False
    words = [
        cell for cell in cells if not is_blank(cell) and cell.lower() not in {*missing_marks, "x"}
    ]
    # Column names would all be different, and would all contain letters.
    return len(set(words)) < len(words) or not words or not all(map(_LETTER.search, words))


def _time_cells(row: Row) -> list[int]:
    """Return the positions of the dates, weeks or consecutive years in a row."""
    years = {i: int(as_text(c)) for i, c in enumerate(row.cells) if _YEAR.fullmatch(as_text(c))}
    if len(years) > 2 and {b - a for a, b in pairwise(years.values())} in ({1}, {-1}):
        return list(years)
    return [i for i, cell in enumerate(row.cells) if dates.readings(cell) or weeks.label(cell)]


def _first_column_of(rows: list[Row], test: Callable[[Cell], bool]) -> int | None:
    """Return the position of the first column in which many cells pass a test, or None.

    Count the dates and numbers in each column, and let N be the largest of these counts. "Many"
    means more than N/2.
    """
    passed = Counter(i for row in rows for i, cell in enumerate(row.cells) if test(cell))
    values = Counter(i for row in rows for i, cell in enumerate(row.cells) if is_value(cell))
    most = max(values.values(), default=0)
    return min((index for index, count in passed.items() if 2 * count > most), default=None)


def _find_header_row(
    rows: list[Row],
    key: int,
    marks_data_row: Callable[[Cell], bool],
    missing_marks: Collection[str],
) -> int:
    """Return the position of the row above the data that looks most like a header.

    `key` is the position of the key column, and `marks_data_row` tests whether a cell in that
    column is data. Each candidate row is scored on the columns that the data uses. A cell with text
    scores 2, and a cell with a number or a date scores 1. If several rows have the highest score,
    the row nearest to the data wins.
    """
    data_rows = [
        n for n, row in enumerate(rows) if marks_data_row(row.at(key)) and _count_filled(row) > 1
    ]
    # A title such as "2020-03-31, Daily report" can look like a row of data. To skip such a title,
    # the body starts at the earliest row of data that meets one of these conditions: some row above
    # it has several filled cells, the next row is data too, or it is the last row.
    start = next(
        (n for n in data_rows if any(_count_filled(row) > 1 for row in rows[:n])), len(rows)
    )
    start = min(
        start, next((n for n in data_rows if n + 1 in data_rows or n + 1 == len(rows)), start)
    )
    used = {i for row in rows[start:] for i, cell in enumerate(row.cells) if cell != ""}

    def rank(n: int) -> tuple[int, int]:
        cells = [rows[n].at(index) for index in used]
        return sum(cell != "" for cell in cells) + sum(map(_is_text, cells)), n

    candidates = [
        n
        for n, row in enumerate(rows[:start])
        if not marks_data_row(row.at(key)) and (_count_filled(row) > 1 or row.at(key) == "")
    ]
    unknown = {*missing_marks, *numbers.MISSING, "unknown", "missing"} - {""}
    # A row of data with "unknown" in place of its date can look like a header. Drop such a
    # candidate, unless it is the first or has more filled cells than the candidate above it.
    candidates[1:] = [
        n
        for above, n in pairwise(candidates)
        if as_text(rows[n].at(key)).lower() not in unknown
        or _count_filled(rows[above]) < _count_filled(rows[n])
    ]
    if not data_rows:
        raise ValueError(_NO_DATA_MESSAGE)
    if not candidates:
        raise ValueError(
            f"Row {rows[data_rows[0]]} is data, with no header above it. Add a first row that "
            'names the columns, such as "date,cases".'
        )
    named = [n for n in candidates if not _is_units(rows[n])]
    # If the delimiter is a space, a comment above the header is split into cells too, and can look
    # like a header. So drop the candidates that start with #. The candidate nearest to the data is
    # always kept, because the header itself may start with #.
    named[:-1] = [n for n in named[:-1] if not as_text(rows[n].at(0)).startswith("#")]
    return max(named or candidates, key=rank)


def _is_units(row: Row) -> bool:
    """Whether a row gives only units, such as "days" or "(%)"."""
    return all(_UNIT.fullmatch(as_text(cell)) for cell in row.cells if cell != "")


def _is_number_or_time(cell: Cell) -> bool:
    return is_number(cell) or is_time(cell)


def _is_tags(row: Row) -> bool:
    """Whether a row holds only HXL tags, such as #date."""
    return all(_HXL_TAG.fullmatch(as_text(cell)) for cell in row.cells if cell != "")


def _count_filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _is_text(cell: Cell) -> bool:
    return cell != "" and not is_value(cell)


def _is_footnote(row: Row) -> bool:
    """Whether a row without a valid time is a total or a footnote, rather than faulty data."""
    first = next(as_text(cell) for cell in row.cells if cell != "")
    return bool(_TOTAL.fullmatch(first) or re.match(r"[#*]+ |[^\W\d][^:]*:", first))


def _name_columns(header: Row, body: list[Row]) -> dict[str, int]:
    """Map each column's name to its position. An unnamed column gets a name like "column 3"."""
    width = max(i for i, cell in enumerate(header.cells) if cell != "") + 1
    for row in body:
        for cell in filter(as_text, row.cells[width:]):
            raise ValueError(
                f"Row {row} has {quote(cell)} in a column that the header (row {header.number}) "
                "does not name. Name that column. If a comma has split a number such as 1,234 in "
                "two, put quotes round the number."
            )
    columns: dict[str, int] = {}
    for index, name in enumerate(map(as_text, header.cells[:width])):
        if name in columns:
            raise ValueError(
                f"Row {header.number} names two columns {name!r}. Rename one of them, so that each "
                "column has its own name."
            )
        if name != _ROW_NAMES and (name or any(row.at(index) != "" for row in body)):
            columns[name or f"column {index + 1}"] = index
    return columns
