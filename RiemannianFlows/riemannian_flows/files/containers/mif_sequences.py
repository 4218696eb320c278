"""MRtrix's lists of integers, such as `0:5,8`, and the file names that contain them."""

import re
from pathlib import Path, PurePosixPath

from ..names import shown
from .streams import MAX_DATA_FILES, BadFile, data_file

_ITEM = re.compile(r"([-+]?[0-9]{1,18})(?:(?::([-+]?[0-9]{1,18}))?:([-+]?[0-9]{1,18}))?")
_BRACKETS = re.compile(r"\[([^][]*)\]")
_LONGEST_TEXT = 1000


def integers(text: str) -> list[int]:
    """From numbers, `first:last` and `first:step:last`. Empty if the text is no such list."""
    if len(text) > _LONGEST_TEXT:
        return []
    found: list[int] = []
    for word in re.sub(r"\s*:\s*", ":", text).replace(",", " ").split():
        if not (item := _ITEM.fullmatch(word)):
            return []
        first, step, last = int(item[1]), abs(int(item[2] or 1)), int(item[3] or item[1])
        if not step or len(found) + abs(last - first) // step > MAX_DATA_FILES:
            return []
        found += range(first, last + 1, step) if first <= last else range(first, last - 1, -step)
    return found


def numbered_files(name: str, header: Path) -> list[Path]:
    """The one file of this name, or else all that a name such as `part-[].dat` stands for.

    Empty brackets match any number, in rising order. A list in them sets numbers and order.
    """
    try:
        return [data_file(name, header)]
    except BadFile:
        pattern = PurePosixPath(name[:_LONGEST_TEXT])
        pieces = _BRACKETS.split(pattern.name)
        # Brackets with nothing between them could split one number in countless ways.
        if len(pieces) == 1 or any(not piece.strip("0123456789") for piece in pieces[2:-1:2]):
            raise
    wanted = [{n: place for place, n in enumerate(integers(text))} for text in pieces[1::2]]
    is_valid = all(places or not text for places, text in zip(wanted, pieces[1::2], strict=True))
    matches = re.compile("([0-9]++)".join(map(re.escape, pieces[::2])))
    found = []
    for file in (header.parent / pattern.parent).iterdir() if is_valid else ():
        if (match := matches.fullmatch(file.name)) and file.is_file():
            numbers = zip(wanted, map(int, match.groups()), strict=True)
            rank = [places.get(number, -1) if places else number for places, number in numbers]
            if -1 not in rank:
                found.append((rank, file))
    # The files must fill a whole grid of the numbers, with none twice, as 1 and 01 would be.
    expected = 1
    for axis, places in enumerate(wanted):
        expected *= len(places) or len({rank[axis] for rank, _ in found})
    if not found or not expected == len(found) == len({tuple(rank) for rank, _ in found}):
        raise BadFile(
            f"needs one data file for each number in {shown(name, 100)}, and {len(found):,} were "
            "found. Put them all beside it."
        )
    return [file for _, file in sorted(found)]
