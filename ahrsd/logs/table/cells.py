"""Numbers and clock times as people and their programs write them."""

import datetime
import math
import re
import unicodedata

CLOCK = (
    r"(?:\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}[Tt _])?\d\d?:\d\d:\d\d(?:[.,:]\d+)?"
    r"(?: ?[AaPp][Mm]\b)?(?:[Zz]|[-+]\d\d:?\d\d| [-+][01]\d:?[034][05](?![\d.])| (?i:utc|gmt)\b)?"
)
_CLOCK = re.compile(rf"{CLOCK}|[0-5]?\d:[0-5]\d[.,]\d+")
"""A spreadsheet shows a time with a fraction as minutes and seconds."""
_CLOCK_PARTS = re.compile(
    r"(?:(\d{4})\D(\d\d?)\D(\d\d?)\D|\S+[t _])?(?:(\d\d?):)?(\d\d?):(\d\d)(?:[.,:](\d+))? ?([ap]m)?", re.IGNORECASE
)
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")
_NO_VALUE = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "null", "none", "nil", "\\n", "ovf", "-nan(ind)"}
_TIDY = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("'’\"\u00a0\u202f\u2009\u200b\ufeff"))
_SPREADSHEET_NEGATIVE = re.compile(r"\((\d[-+\d.,eE]*)\)|(\d[-+\d.,eE]*)-")
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")
_COMMA_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_POINT_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d+)?")


def number(cell: str, thousands: str = "") -> float | None:
    """NaN for a cell that says there is no value, None for text. A comma is a decimal one unless it is `thousands`."""
    cell = cell.strip()
    if thousands != "." and _PLAIN.fullmatch(cell):
        return float(cell)
    if cell.lower() in _NO_VALUE:
        return math.nan
    cell = cell if cell.isascii() else unicodedata.normalize("NFKC", cell)
    cell = cell.translate(_TIDY).strip()
    if negative := _SPREADSHEET_NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if _SPACED_THOUSANDS.fullmatch(cell):
        cell = cell.replace(" ", "")
    elif thousands and (_COMMA_THOUSANDS if thousands == "," else _POINT_THOUSANDS).fullmatch(cell):
        cell = cell.replace(thousands, "")
    try:
        return None if "_" in cell else float(cell.replace(",", ".") or "nan")
    except ValueError:
        return None


def is_clock(cell: str) -> bool:
    return ":" in cell and _CLOCK.fullmatch(cell.strip()) is not None


def clock_seconds(cell: str) -> float | None:
    """Seconds since 1970 where the year comes first, and since midnight otherwise: 01/02 could be either month."""
    parts = _CLOCK_PARTS.match(cell.strip())
    if parts is None or not (parts[4] or parts[7]):
        return None if cell.strip() else math.nan
    year, month, day, hour, minute, second, fraction, half = parts.groups()
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    seconds = hours * 3600 + int(minute) * 60 + int(second) + float(f"0.{fraction or 0}")
    try:
        return seconds + (
            datetime.datetime(int(year), int(month), int(day), tzinfo=datetime.UTC).timestamp() if year else 0
        )
    except ValueError:
        return None


def thousands_mark(columns: list[list[str]]) -> str:
    """The mark that groups digits in these cells, where they show it."""
    if not re.search(r",|\.[^.\n]*+\.", "\n".join(map("\n".join, columns))):
        return ""
    columns = [[cell.translate(_TIDY).strip() for cell in column] for column in columns]
    cells = [cell for column in columns for cell in column]
    with_comma = [cell for cell in cells if "," in cell and re.fullmatch(r"[-+\d.,eE]+", cell)]
    with_point = [cell for cell in cells if "." in cell and re.fullmatch(r"[-+\d.,eE]+", cell)]
    if with_comma and all(_COMMA_THOUSANDS.fullmatch(cell) for cell in with_comma):
        # Were 1,024 a number near one, it would not share its column with 998.
        beside_hundreds = any(
            any("," in cell for cell in column) and any(re.fullmatch(r"[-+]?\d{3}", cell) for cell in column)
            for column in columns
        )
        if with_point or beside_hundreds or any(cell.count(",") > 1 for cell in with_comma):
            return ","
    points_group = bool(with_point) and all(_POINT_THOUSANDS.fullmatch(cell) for cell in with_point)
    return "." if points_group and (with_comma or any(cell.count(".") > 1 for cell in with_point)) else ""
