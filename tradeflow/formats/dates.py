"""Years and months from dates in the usual spellings. The whole column decides between them."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import partial

from tradeflow.formats.words import fold

Date = tuple[int, int]
"""A year, and a month from 1; month 0 is unknown."""
Reader = Callable[[str], Date | None]

FIRST_YEAR, LAST_YEAR = 1900, 2100
_CENTURY_TURN = 60
"""A two-digit year below this is in the 2000s."""
_MONTHS = (
    "jan ene ocak",
    "feb fev subat",
    "mar mrz",
    "apr abr avr nisan",
    "may mai mei",
    "jun juin haziran",
    "jul juil temmuz",
    "aug ago aou agu",
    "sep set eylul",
    "oct out okt ekim",
    "nov kasim",
    "dec dic dez desember aralik",
)
_COMPACT = (
    "YYYY",
    "YYYYMM",
    "YYYYMMDD",
    "DDMMYYYY",
    "MMDDYYYY",
    "MMYYYY",
    "YYMM",
    "MMYY",
    "YYMMDD",
    "DDMMYY",
)
_SEPARATED = (
    "YYYY-MM-DD",
    "DD-MM-YYYY",
    "MM-DD-YYYY",
    "YYYY-MM",
    "MM-YYYY",
    "DD-MM-YY",
    "MM-DD-YY",
    "YY-MM-DD",
)
EPOCHS = {
    "days1900": datetime.date(1899, 12, 30),
    "days1960": datetime.date(1960, 1, 1),
    "days1970": datetime.date(1970, 1, 1),
}
"""From which a spreadsheet, Stata or SAS, and R or Unix count days."""
TIME = r"[Tt_ ,:]+\d\d?:\d\d(?:.*( (?:19|20)\d\d)|.*)$"
"""A time of day. Its group is a year that comes after it, as in Wed Jan 15 00:00:00 COT 2020."""
NO_DATE = re.compile(
    r"NA|[0\W]*|-\d+|9{4}(\W?(99|12)(\W?(99|31))?)?|(99|31|12)\W?(99|12|31)\W?9999|0001\W?01\W?01|0?1\W0?1\W0001"
    r"|1753\W01\W01|(1899|1900)(\W\d\d?\W\d\d?|[01]\d[0-3]\d)|\d\d?\W\d\d?\W(1899|1900)"
)
"""What databases and spreadsheets write for an empty date."""


class AmbiguousDates(ValueError):
    """Two spellings fit every date, and give different years. The arguments are a date and the spellings."""


def month_of(text: str) -> int:
    """The month that a number or a name in one of the usual languages stands for, or 0."""
    word = fold(text.strip()).encode("ascii", "ignore").decode()
    word = re.sub(r"^\d\d?\W+(?=[a-z])", "", word)  # 01. Janeiro
    if word.isdigit():
        return int(word) if len(word) < 3 and int(word) <= 12 else 0
    return next((n for n, names in enumerate(_MONTHS, 1) if word.startswith(tuple(names.split()))), 0)


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < _CENTURY_TURN else 1900)


def _checked(year: int, month: int) -> Date | None:
    return (year, month) if FIRST_YEAR <= year <= LAST_YEAR else None


def _numeric(spelling: str, text: str) -> Date | None:
    parts = re.findall("YYYY|YY|MM|DD", spelling)
    if spelling.isalpha():
        lost_zero = len(text) == len(spelling) - 1 and parts[0] != "YYYY"
        match = re.fullmatch("".join(rf"(\d{{{len(part)}}})" for part in parts), "0" * lost_zero + text)
    else:
        patterns = (rf"(\d{{{len(part)}}})" if "Y" in part else r"(\d\d?)" for part in parts)
        match = re.fullmatch(r"[-/. ]+".join(patterns) + r"\.?", text)
    if not match:
        return None
    found = {part[0]: digits for part, digits in zip(parts, match.groups(), strict=True)}
    if not (1 <= int(found.get("M", 1)) <= 12 and 1 <= int(found.get("D", 1)) <= 31):
        return None
    if spelling == "MMYYYY" and int(found["Y"]) < 1900 + _CENTURY_TURN:
        return None  # 21915 is a count of days, and not February 1915.
    return _checked(_full_year(found["Y"]), int(found.get("M", 0)))


def _serial(text: str) -> Date | None:
    """A spreadsheet's count of days, from 1982 to 2064. Stata's, from 1960, stays below these until 2042."""
    return _counted("days1900", text) if re.fullmatch(r"[3-5]\d{4}([.,]\d+)?", text) else None


def _counted(epoch: str, text: str) -> Date | None:
    if not (match := re.fullmatch(r"(\d{1,5})([.,]\d+)?", text)):
        return None
    day = EPOCHS[epoch] + datetime.timedelta(int(match[1]))
    return _checked(day.year, day.month)


def _epoch(texts: Sequence[str]) -> str | None:
    """Whose count of days a column of five digits is, unless it reads well as months or dates.

    22006 is February 2006 or April 2020, but one month of many years is an odd file.
    """
    if not texts or not all(re.fullmatch(r"[12]\d{4}", text) for text in texts):
        return None
    if all(1 <= int(text[2:]) <= 366 for text in texts):
        return None  # They may as well be a year and its day, as mainframes write dates.
    this_year = datetime.date.today().year
    name, dates = max(
        ((own, [_numeric(own, text) for text in texts]) for own in _COMPACT), key=lambda pair: all(pair[1])
    )
    years = {date[0] for date in dates if date}
    written = all(dates) and max(years) <= this_year
    if written and (len(years) <= 2 or name.startswith("YY")):
        return None
    possible = [name] * written + [
        e for e in ("days1960", "days1970") if (_counted(e, max(texts)) or (0,))[0] <= this_year
    ]
    if len(possible) > 1:
        raise AmbiguousDates(texts[0], *possible[:2])
    return None if written or not possible else possible[0]


def _fiscal(text: str) -> Date | None:
    match = re.fullmatch(r"(?:fy ?)?(\d{4}) ?[-/] ?(?:\d\d)?(\d\d)", text)
    return _checked(int(match[1]), 0) if match and (int(match[1]) + 1) % 100 == int(match[2]) else None


def _in_words(text: str) -> Date | None:
    """Spellings that leave no doubt: a month's name, a quarter, a year with a thousands mark."""
    if match := re.fullmatch(
        r"([12])[., ](\d{3})|(\d{4})[.,]0+|(?:fy|cy|y|año|ano|year) ?(\d{4})|(\d{4}) ?(?:\*+|\(?p\)?)", text
    ):
        return _checked(int("".join(filter(None, match.groups()))), 0)
    if match := re.fullmatch(r"(\d{4})(?:[- ]?m(\d\d?)|[年년] ?(?:(\d\d?)[月월].*)?)", text):
        return _checked(int(match[1]), month_of(match[2] or match[3] or ""))
    if match := re.fullmatch(r"(\d{4})[-/ ]?[qtshw]\d\d?|(?:[qts]\d|\d[qts])[-/ ]?(\d{4})", text):
        return _checked(int(match[1] or match[2]), 0)
    months = [month for word in re.findall(r"[^\W\d_]{3,}", text) if (month := month_of(word))]
    numbers = re.findall(r"\d+", text)
    years = [number for number in numbers if len(number) == 4] or [n for n in numbers[-1:] if len(n) == 2]
    return _checked(_full_year(years[0]), months[-1]) if months and len(years) == 1 else None


def _month_as_number(text: str) -> str:
    return re.sub(r"[^\W\d_]{3,}", lambda word: f"{month_of(word[0]):02}", text)


def _refuse_days_as_years(texts: Sequence[str]) -> None:
    """A two-digit year comes last, unless the last numbers vary as days do and the first as years do."""
    shaped = (re.fullmatch(r"(\d\d)[-/. ]?(?:\d\d|[^\W\d_]{3,})[-/. ]?(\d\d)", text) for text in texts)
    found = [match for match in shaped if match and not match[0].isdigit()]
    firsts, lasts = ({int(match[end]) for match in found} for end in (1, 2))
    stamped = firsts <= {1, 28, 29, 30, 31}  # Months or years, under their first or last day.
    if not stamped and len(lasts) > len(firsts) and min(lasts) >= 1 and min(lasts) + 12 < max(lasts) <= 31:
        raise AmbiguousDates(found[0][0], "DD-MM-YY", "YY-MM-DD")


def read_dates(labels: Sequence[str], spelling: str | None = None) -> tuple[list[Date | None], str | None]:
    """The date of each of a column's distinct `labels`, or None; and the spelling, if it is not plain.

    Labels of one shape share a spelling: the one that reads most of them. Four digits that can be a year
    are one, and with slashes or points a two-digit year comes last.
    """
    texts = [re.sub(TIME, r"\1", unicodedata.normalize("NFKC", label).lower()).strip() for label in labels]
    texts = [text[:8] if re.fullmatch(r"(19|20)\d{6}t?\d{6}", text) else text for text in texts]
    if epoch := spelling if spelling in EPOCHS else not spelling and _epoch(list(filter(None, texts))):
        return [_counted(epoch, text) for text in texts], f"a count of days from {epoch[4:]}"
    if spelling:
        return [_numeric(spelling, _month_as_number(text)) or _in_words(text) for text in texts], None
    _refuse_days_as_years(texts)
    spans = [_fiscal(text) for text in texts if text]
    if spans and all(spans) and not all(_numeric("YYYY-MM", text) for text in texts if text):
        return list(map(_fiscal, texts)), "fiscal years, each under the year in which it begins"
    dates = [_in_words(text) for text in texts]
    shapes: dict[object, list[int]] = {}
    for position, text in enumerate(texts):
        if dates[position] is None and text[:1].isdigit():
            shape = (
                (len(text) + 1) // 2
                if text.isdigit()
                else tuple(len(n) > 2 for n in re.findall(r"\d+", text))
            )
            shapes.setdefault(shape, []).append(position)
    told = None
    for kind, positions in shapes.items():
        name, read = _best([texts[position] for position in positions], isinstance(kind, int))
        if "YYYY" not in name and any(read):
            told = name
        for position, date in zip(positions, read, strict=True):
            dates[position] = date
    return dates, told


def _best(texts: Sequence[str], compact: bool) -> tuple[str, list[Date | None]]:
    names = list(_COMPACT if compact else _SEPARATED)
    if not compact and not any("-" in text for text in texts):
        names.remove("YY-MM-DD")
    readers: dict[str, Reader] = {name: partial(_numeric, name) for name in names}
    readers["a spreadsheet's count of days"] = _serial
    readings = {name: [read(text) for text in texts] for name, read in readers.items()}
    if any(readings.get("YYYY", ())) and not all(readings["YYMM"]):
        return "YYYY", readings["YYYY"]  # One mistyped year must not turn the others into months.
    most = max(sum(map(bool, dates)) for dates in readings.values())
    tied = [name for name, dates in readings.items() if sum(map(bool, dates)) == most]
    tied = [name for name in tied if "YYYY" in name] or tied
    dates = readings[tied[0]]
    for name in tied[1:]:
        for position, (one, other) in enumerate(zip(dates, readings[name], strict=True)):
            if one and other and one[0] != other[0]:
                raise AmbiguousDates(texts[position], tied[0], name)
        if dates != readings[name]:
            dates = [date and (date[0], 0) for date in dates]
    return tied[0], dates
