"""The numbers in a table's file, however an editor, a spreadsheet or a script has saved them."""

import re
from pathlib import Path

import numpy as np

from ..containers.streams import BadFile, opened
from ..names import shown

Rows = list[list[float]]

_MAX_BYTES = 2 << 20
# Word processors put in typographic minus signs and spaces, and Python prints brackets.
_PLAIN = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\ufeff\x1a\"'`[](){}|:", " ")
    | dict.fromkeys("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", " ")
)
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][-+]?[0-9]++)?|[-+]?(?:nan|inf)")
_MISSING = ("na", "n/a")
_THOUSANDS = re.compile(r"[1-9][0-9]?,[0-9]{3}(?:\.[0-9]*)?")


def read_rows(path: Path) -> Rows:
    with opened(path) as stream:
        content = stream.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise BadFile("is far too large for a gradient table. Check the name.")
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return parse_rows(content.decode("utf-16", "replace"))
    try:
        return parse_rows(content.decode())
    except UnicodeDecodeError:
        return parse_rows(content.decode("cp1252", "replace"))


def parse_rows(text: str) -> Rows:
    """The rows of numbers, without comments, titles, labels and the numbering of rows or columns.

    >>> parse_rows("x;y;z\\r\\n0,5;-0,5;0\\r\\n")
    [[0.5, -0.5, 0.0]]
    """
    # A spreadsheet that separates by commas puts a number with a decimal comma in quotes.
    text = re.sub(r'"([-+]?[0-9]++),([0-9]++(?:[eE][-+]?[0-9]++)?)"', _unquoted, text)
    lines = [re.split("#|%|//", line)[0] for line in text.lower().splitlines()]
    if any(re.match(r"\s*\[[\s[]*+[-+0-9.]", line[:100]) for line in lines):
        # Python ends each row with a bracket, and breaks its lines wherever they grow long.
        lines = " ".join(lines).split("]")
    lines = [line.replace("nan(ind)", "nan").translate(_PLAIN).strip() for line in lines]
    if lines and re.match(r"[,;][^,;]", lines[0]):
        # pandas and R leave the first heading empty, above the names of the rows.
        lines = ["", *(line.partition(lines[0][0])[2] for line in lines[1:])]
    lines = _with_plain_numbers(lines)
    rows: Rows = []
    strange: tuple[int, str] | None = None
    for place, line in enumerate(lines, 1):
        words = [word for word in re.split(r"[\s,;]+", line) if word]
        numbers = [_number(word) for word in words]
        if len(words) > 6 and numbers[0] is None:
            words, numbers = words[1:], numbers[1:]  # A row's label, such as "x".
        found = [number for number in numbers if number is not None]
        if len(found) < len(words):
            strange = strange or (place, words[numbers.index(None)])
            # Words may stand above or below the table, but not within a row or between rows.
            if len(found) > max(2, len(words) / 2):
                raise _no_number(place, words[numbers.index(None)])
        elif found:
            if strange and rows:
                raise _no_number(*strange)
            rows.append(found)
            strange = None
    if not rows:
        raise _no_number(*strange) if strange else BadFile("holds no numbers. Export it again.")
    return _without_numbering(rows)


def as_matrix(rows: Rows, widths: tuple[int, ...], what: str) -> np.ndarray:
    """One row for each image, of one of the `widths`. The file may have them as columns."""
    if len({len(row) for row in rows}) == 1:
        matrix = np.array(rows)
        if matrix.shape[1] in widths and (
            len(matrix) >= matrix.shape[1] or len(rows) not in widths
        ):
            return matrix
        if len(matrix) in widths:
            return matrix.T
    lengths = sorted({len(row) for row in rows})
    span = f"{lengths[0]} to {lengths[-1]}" if lengths[1:] else lengths[0]
    raise BadFile(f"has {len(rows)} row{'s' * (len(rows) > 1)} of {span} numbers. {what}")


def _unquoted(cell: re.Match[str]) -> str:
    is_thousands = _THOUSANDS.fullmatch(cell[0][1:-1]) and '"0,' not in cell.string[:2000]
    return f"{cell[1]}{'' if is_thousands else '.'}{cell[2]}"


def _with_plain_numbers(lines: list[str]) -> list[str]:
    """Where commas stand within numbers and not between them, the same lines without commas."""
    data = [line for line in lines if re.match(r"[-+]?[.,]?[0-9]", line)]
    cells = [cell for line in data for cell in re.split(r"[\s;]+", line)]
    with_comma = [cell for cell in cells if "," in cell]
    is_within = re.compile(r"[-+]?[0-9]*+,[0-9]++(?:\.[0-9]*+)?(?:e[-+]?[0-9]++)?").fullmatch
    if not with_comma or not all(map(is_within, with_comma)):
        return lines
    # One comma in each line may also follow the line's number.
    firsts = [_number(cell.partition(",")[0]) for cell in cells]
    if len(cells) == len(with_comma) == len(data) and _counts_up(firsts):
        return lines
    # 1,000 is a thousand, unless another number has a decimal comma or a thousand without one.
    is_thousands = all(map(_THOUSANDS.fullmatch, with_comma))
    is_thousands &= not any(re.match("[0-9]{4}", cell) for cell in cells)
    return [line.replace(",", "" if is_thousands else ".") for line in lines]


def _number(word: str) -> float | None:
    if word in _MISSING:
        return np.nan
    # Fortran writes an exponent with a D.
    return float(word.replace("d", "e")) if _NUMBER.fullmatch(word) else None


def _without_numbering(rows: Rows) -> Rows:
    """Some tools start with the number of images, and some number the rows or the columns."""
    if rows[1:] and (_counts_up(rows[0]) or len(rows[0]) == 1 < len(rows[-1])):
        rows = rows[1:]
    if min(map(len, rows)) > 1 and _counts_up([row[0] for row in rows]):
        rows = [row[1:] for row in rows]
    return rows


def _counts_up(numbers: list[float] | list[float | None]) -> bool:
    count = len(numbers)
    return count > 2 and numbers in (list(range(count)), list(range(1, count + 1)))


def _no_number(line: int, word: str) -> BadFile:
    return BadFile(f"has '{shown(word, 30)}' in line {line}, where a number belongs. Correct it.")
