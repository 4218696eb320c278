"""The numbers in a table's file, however an editor, a spreadsheet or a script has saved them."""

import re
from pathlib import Path

import numpy as np

from ..containers.streams import BadFile, decoded, opened
from ..names import shown

Rows = list[list[float]]

_MOST_LETTERS = 1 << 20
# Word processors put in typographic minus signs and spaces, and Python prints brackets.
_PLAIN = str.maketrans(
    dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-")
    | dict.fromkeys("\ufeff\x1a\"'`[](){}|:", " ")
    | dict.fromkeys("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", " ")
)
_NUMBER = re.compile(r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[ed][-+]?[0-9]++)?|[-+]?(?:nan|inf)")
_AXIS = re.compile(r"(?:g|grad|dir|vec|bvecs?)?_?([xyz])|b[-_]?(?:vals?|values?)?")
_MISSING = ("na", "n/a")
_THOUSANDS = re.compile(r"[1-9][0-9]?,[0-9]{3}(?:\.[0-9]*)?")


def read_rows(path: Path) -> Rows:
    with opened(path) as stream:
        # A letter takes four bytes at most, so a file that is cut off here is still too long.
        return parse_rows(decoded(stream.read(4 * _MOST_LETTERS + 8)))


def parse_rows(text: str) -> Rows:
    """The rows of numbers, without comments, titles, labels and the numbering of rows or columns.

    Where headings or labels name x, y, z and b, the numbers are put in that order.

    >>> parse_rows("x;y;z\\r\\n0,5;-0,5;0\\r\\n")
    [[0.5, -0.5, 0.0]]
    """
    if len(text) > _MOST_LETTERS:
        raise BadFile("is far too large for a gradient table. Check the name.")
    rows: Rows = []
    labels: list[str] = []
    headings: list[str] = []
    strange: tuple[int, str] | None = None
    for place, line in enumerate(_plain_lines(text), 1):
        words = [word for word in re.split(r"[\s,;]+", line) if word]
        numbers = [_number(word) for word in words]
        found = [number for number in numbers if number is not None]
        if len(found) == len(words) - 1 > 5 and numbers[0] is None:
            labels.append(words.pop(0))
        if len(found) < len(words):
            strange = strange or (place, words[numbers.index(None)])
            headings = headings if rows else words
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
    rows = _without_numbering(rows)
    if len(order := _named_order(labels)) == len(rows):
        rows = [rows[place] for place in order]
    if {len(order := _named_order(headings))} == set(map(len, rows)):
        rows = [[row[place] for place in order] for row in rows]
    return rows


def _plain_lines(text: str) -> list[str]:
    """In lower case, without comments, quotes and brackets, and with numbers as Python has them."""
    # A spreadsheet that separates by commas puts a number that contains one in quotes.
    text = re.sub(r'"([-+]?[0-9]++),([0-9]++(?:\.[0-9]++|[eE][-+]?[0-9]++)?)"', _unquoted, text)
    # Its format for accounts puts a negative number in brackets.
    text = re.sub(r"\(([0-9]*+[.,]?[0-9]++)\)", r"-\1", text)
    lines = [re.split("#|%|//", line)[0] for line in text.lower().splitlines()]
    if any(re.match(r"\s*\[[\s[]*+[-+0-9.]", line[:100]) for line in lines):
        # Python ends each row with a bracket, and breaks its lines wherever they grow long.
        lines = " ".join(lines).split("]")
    lines = [line.replace("nan(ind)", "nan").translate(_PLAIN).strip() for line in lines]
    if lines and re.match(r"[,;][^,;]", lines[0]):
        # pandas and R leave the first heading empty, above a column that names the rows.
        heading = lines[0] if re.search("[a-z]", lines[0]) else ""
        lines = [heading, *(line.partition(lines[0][0])[2] for line in lines[1:])]
    return _with_plain_numbers(lines)


def _named_order(names: list[str]) -> list[int]:
    """Where x, y, z and perhaps b stand among names such as "gx" or "bval". Empty if unclear."""
    axes = [_AXIS.fullmatch(name) for name in names if name not in ("index", "volume", "n")]
    letters = "".join((axis[1] or "b") if axis else "?" for axis in axes)
    if sorted(letters) not in (list("xyz"), list("bxyz")):
        return []
    return [letters.index(letter) for letter in "xyzb" if letter in letters]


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
    is_thousands = "." in cell[0] or (
        _THOUSANDS.fullmatch(cell[0][1:-1]) and '"0,' not in cell.string[:2000]
    )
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
