"""Reads lists of numbers, such as taps: typed, pasted from a program, in CSV or in a .coe file."""

import re
from pathlib import Path

from beamwright.client.files.columns import Columns
from beamwright.client.files.node import Node
from beamwright.client.files.table import COMMENT, bare_column, parse_table
from beamwright.client.files.text import FileError, is_number, quoted, read_text

_TITLES = ("tap", "taps", "coefficient", "coefficients", "h", "value", "integer_tap")
# Starts with a letter, and is neither an assignment nor a missing number.
_TITLE_LINE = re.compile(r"(?!.*=|(nan|inf|n/a)$)[^\W\d]", re.IGNORECASE)
_SOURCE_CODE = re.compile(r"=\s*[\[{]")
_COE_DATA = re.compile(r"^[^;\n]*(?:;\s*)?\bcoefdata\s*=", re.IGNORECASE | re.MULTILINE)
_COE_STATEMENT = re.compile(r"^[ \t]*(\w+)\s*=([^;]*)(?:;|\Z)", re.MULTILINE)


def read_numbers(path: Path) -> list[Node]:
    """The numbers in a file, in their order."""
    return parse_numbers(path, read_text(path))


def parse_numbers(path: Path, text: str) -> list[Node]:
    """The numbers in the text that was read from `path`."""
    if path.suffix.lower() == ".coe" or _COE_DATA.search(text):
        return _coe(path, text)
    columns = Columns(_TITLES, optional=_TITLES)
    if not _SOURCE_CODE.search(text) and (table := parse_table(path, text, columns)):
        for title in _TITLES:
            # With nothing below it, the word was part of a title such as "Filter taps".
            if any(row.cells.get(title) for row in table.rows):
                return [Node(path, row.line, row.cells[title]) for row in table.in_order().rows]
    return [Node(path, line, cell) for line, cell in _plain_list(path, text)]


def _cells(line: str) -> list[str]:
    """A comma separates numbers unless a semicolon or a space is there to do it."""
    line = re.sub(r"^[\w.\[\] ]*=|[\[\]{}\"]", " ", line).strip(" \t,;")
    has_decimal_commas = re.search(r"[;\s]", line) and "." not in line
    separator = r"\s*;\s*|,?\s+" if has_decimal_commas else r"\s*[;,]\s*|\s+"
    return re.split(separator, line) if line else []


def _plain_list(path: Path, text: str) -> list[tuple[int, str]]:
    lines = [
        (number, cells)
        for number, line in enumerate(text.split("\n"), start=1)
        if (cells := re.split(rf"{COMMENT}|%|//", line)[0].strip(' \t,;"'))
    ]
    while len(lines) > 1 and _TITLE_LINE.match(lines[0][1]):
        lines = lines[1:]
    if len(lines) > 1 and all(is_number(line) for _, line in lines):
        return bare_column(path, lines)
    rows = [(number, cells) for number, line in lines if (cells := _cells(line))]
    if not rows:
        raise FileError(path, None, "the file holds no numbers")
    widths = {len(cells) for _, cells in rows}
    if len(rows) > 2 and widths in ({2}, {3}) and not _SOURCE_CODE.search(text):
        message = "several columns and no header: name them, as in 'index,tap' or 'x,amplitude'"
        raise FileError(path, rows[0][0], message)
    return [(number, cell) for number, cells in rows for cell in cells]


def _coe(path: Path, text: str) -> list[Node]:
    """Xilinx's format: `keyword = value;`, with comments after the semicolons."""
    text = re.sub(r"(?m)^[ \t]*;.*", "", text)
    # Statements that share a line are parted by a mark that does not count as a line end.
    text = re.sub(r"(?i);[ \t]*(?=(radix|coefficient_width|coefdata)\s*=)", ";\r", text)
    values: dict[str, list[Node]] = {}
    for found in _COE_STATEMENT.finditer(text.replace("\r", "\n")):
        line, cells = text.count("\n", 0, found.start(2)) + 1, []
        for offset, row in enumerate(found[2].split("\n")):
            cells += [Node(path, line + offset, cell) for cell in re.findall(r"[^,\s]+", row)]
        values[found[1].lower()] = cells
    for keyword in ("radix", "coefdata"):
        if not values.get(keyword):
            raise FileError(path, None, f"a .coe file needs a line '{keyword} = ...;'")
    radix = int(values["radix"][0].choice(("2", "10", "16")))
    if radix == 10:
        return values["coefdata"]
    width = next((node.integer() for node in values.get("coefficient_width", [])), None)
    return _twos_complement(values["coefdata"], radix, width)


def _twos_complement(cells: list[Node], radix: int, width: int | None) -> list[Node]:
    for cell in cells:
        if not re.fullmatch("[01]{1,64}" if radix == 2 else "[0-9a-fA-F]{1,16}", cell.text()):
            raise cell.error(f"{quoted(cell.text())} is not a number of radix {radix}")
    words = [int(cell.text(), radix) for cell in cells]
    if width is None:
        width = max(len(cell.text()) for cell in cells) * (1 if radix == 2 else 4)
        # 7FC is 2044 in 12 bits and -4 in 11; only a set top bit shows that all digits count.
        if radix == 16 and max(words).bit_length() < width:
            raise cells[0].error("the taps' signs are ambiguous; add 'coefficient_width = BITS;'")
    if not max(max(words).bit_length(), 1) <= width <= 64:
        raise cells[0].error(f"the taps do not fit a coefficient_width of {width}")
    signed = [word - (word >> (width - 1) << width) for word in words]
    return [Node(c.source, c.line, str(tap)) for c, tap in zip(cells, signed, strict=True)]
