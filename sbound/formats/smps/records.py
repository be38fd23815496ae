"""What the three files share: section headers, data lines in free or fixed format, and numbers."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from sbound.errors import InputError, choices, warn
from sbound.formats.text import read_lines

T = TypeVar("T")

INFINITE = 1e20
"""MPS writers spell infinity as a number at least this large."""
LARGEST = 1e15
"""Solvers refuse finite numbers beyond this."""
PAIR_CODES = ("CV", "CR")
"""In an MVNORMAL block, these announce covariances and correlations."""
COMMENT = "*"
"""The section of a comment that has a meaning."""
SETTINGS = ("OBJSENSE", "OBJNAME")
"""The sections of a core file that hold one word, and may come before its title."""

_TITLES = ("NAME", "TIME", "STOCH")
_NUMBER = re.compile(r"[+-]?(([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)", re.IGNORECASE)
_QUOTES = "'\"\u2018\u2019\u201c\u201d"
_RESPELL = str.maketrans("dD\N{MINUS SIGN}", "ee-")
_REMARK = re.compile(r"(?<!\S)\$(?!\S).*")  # a `$` that touches a word may be part of a name
# Fixed format: a code in columns 2-3, and names in columns 5-12, 15-22 and 40-47.
_FIXED_START = re.compile(r" (..) (.{8})  (.{8})  (.*)")
_FIXED_REST = re.compile(r"(.{14}) (.{8})  (.*)")


class LineError(InputError):
    """A fault on one line."""

    line = 0


@dataclass(slots=True)
class Record:
    """One line, cut into words."""

    path: Path
    line: int
    words: list[str]
    section: str
    is_header: bool = False

    @property
    def where(self) -> str:
        return f"{self.path}, line {self.line}"

    def error(self, message: str) -> LineError:
        error = LineError(f"{self.where}: {message}")
        error.line = self.line
        return error

    def warn(self, message: str) -> None:
        warn(f"{self.where}: {message}")

    def cut_short(self, sign: str) -> LineError:
        return self.error(
            f"the file seems cut short: it ends here without ENDATA, and {sign}. "
            "Copy it again, or add ENDATA if it is whole."
        )

    def malformed(self, form: str) -> LineError:
        found = " ".join(self.words)
        return self.error(f"cannot read '{found:.80}' in {self.section}; write the line as: {form}")

    def find(self, kind: str, name: str, known: Mapping[str, T]) -> T:
        if name not in known:
            raise self.error(f"unknown {kind} '{name:.80}'. {choices(name[:80], known)}")
        return known[name]

    def number(self, word: str) -> float:
        """A value, which may be infinite. Python's own rules would let `nan` and `1_0` through."""
        if not _NUMBER.fullmatch(word):
            if not is_number(word):
                raise self.error(f"'{word:.80}' stands where a number belongs; write one like 1250.5 or 2E-3")
            word = word.translate(_RESPELL)
        value = float(word)
        return value if abs(value) < INFINITE else math.copysign(math.inf, value)

    def check_size(self, value: float, what: str, open_side: int = 0) -> float:
        """Only a limit may be huge, and only on its open side: 1 for an upper limit, -1 for a lower."""
        if abs(value) <= LARGEST or value * open_side > 0:
            return value
        raise self.error(f"{what} is {value:g}; rescale it to lie within {LARGEST:g} of zero")


def unquoted(word: str) -> str:
    """A keyword such as 'MARKER', whose quotes are optional, in capitals."""
    return word.strip(_QUOTES).upper()


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word.translate(_RESPELL)) is not None


@dataclass(frozen=True)
class Grammar:
    """The sections of one kind of file."""

    kind: str
    sections: Collection[str]
    refused: Mapping[str, str]
    """Sections that sbound cannot honour, and what they hold."""
    spellings: Mapping[str, str] = field(default_factory=dict)
    """Other names for sections."""
    telling_comment: re.Pattern[str] | None = None
    """Comments that match are records too, in the section `COMMENT`."""

    def read(self, path: Path, parse: Callable[[Iterator[Record]], T]) -> tuple[T, Record | None]:
        """What `parse` makes of a file, and the file's last line if ENDATA is missing.

        The file is in free format, or failing that in fixed format, whose names may hold spaces.
        """
        unended: list[Record] = []
        try:
            result = parse(self._records(path, False, unended))
        except LineError as as_free:
            try:
                result = parse(self._records(path, True, unended))
            except LineError as as_fixed:
                # The format that gets further is the one that the file is in.
                raise (as_fixed if as_fixed.line > as_free.line else as_free) from None
        for last in unended[:1]:
            last.warn("the file ends here without ENDATA, so it may be cut short")
        return result, unended[-1] if unended else None

    def _records(self, path: Path, fixed: bool, unended: list[Record]) -> Iterator[Record]:
        section, margin, titled = "", None, False
        for number, line in read_lines(path, COMMENT, self.telling_comment):
            if "$" in line:
                line = _REMARK.sub("", line)
            words = line.split()
            if not words or (words[0][0] == COMMENT and _is_comment(line, margin)):
                if self.telling_comment and (told := self.telling_comment.fullmatch(line)):
                    yield Record(path, number, list(told.groups()), COMMENT)
                continue
            keyword, record = words[0].upper(), Record(path, number, words, section)
            keyword = self.spellings.get(keyword, keyword)
            if margin is None:
                margin = _indent(line)
            if keyword in _TITLES and not titled and section in ("", *SETTINGS) and _indent(line) <= margin:
                section, titled = "", True
                continue
            if keyword in self.refused and _is_header(line, margin):
                raise record.error(
                    f"the {keyword} section ({self.refused[keyword]}) is not supported; "
                    "restate the problem without it"
                )
            if section == "ENDATA":
                if keyword in _TITLES:
                    continue  # quadratic terms may follow as a second file, to be refused by name
                raise record.error("the file goes on after ENDATA; move ENDATA to the end")
            if (keyword in self.sections or keyword == "ENDATA") and _is_header(line, margin):
                section = record.section = keyword
                record.is_header = True
                if section != "ENDATA":
                    yield record
            elif not section or (len(words) == 1 and not _may_stand_alone(keyword, section)):
                raise record.error(
                    f"'{words[0]:.80}' is neither a section of a {self.kind} file nor a whole line of one. "
                    + choices(keyword[:80], [*self.sections, "ENDATA"])
                )
            else:
                if fixed:
                    record.words = _fixed_fields(line[min(margin, _indent(line)) :]) or words
                yield record
        if margin is None:
            raise InputError(f"{path} is empty; it should be the {self.kind} file")
        if not section:
            raise record.cut_short("it has no section")
        if section != "ENDATA":
            unended.append(record)


def _may_stand_alone(word: str, section: str) -> bool:
    return section in (*SETTINGS, "PERIODS") or (section == "BLOCKS" and word in PAIR_CODES)


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip())


def _is_comment(line: str, margin: int | None) -> bool:
    """An indented word such as `*A` is a name, unless the whole file is indented that far."""
    return margin is None or _indent(line) <= margin or not line.split()[0].strip("*")


def _is_header(line: str, margin: int) -> bool:
    """Whether a line that begins with a keyword is a header: `RHS` is also the usual name of a set."""
    rest = line.split()[1:]
    return not rest or (_indent(line) <= margin and not is_number(rest[-1]))


def _fixed_fields(line: str) -> list[str]:
    """The fields that are filled in, or nothing if the line does not keep to the fixed columns."""
    start = _FIXED_START.fullmatch(line.ljust(49))
    if start is None or "\t" in line:
        return []
    *fields, tail = start.groups()
    if rest := _FIXED_REST.fullmatch(tail):
        fields += [*rest[1].split(), rest[2], *rest[3].split()]
    else:
        fields += tail.split()
    return [each.strip() for each in fields if each.strip()]
