"""Errors of reading, and the wording that they share."""

from collections.abc import Iterable

_LONGEST_QUOTE = 60
_LONGEST_LISTING = 12


class ReadError(ValueError):
    """Input that cannot be read for certain. The message names the cause and the mend."""


class LimitError(ReadError):
    """Input beyond a stated limit, which no further rows can put right."""


class LineError(ReadError):
    """A fault in one line of the input."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(line, problem)
        self.line = line
        self.problem = problem

    def __str__(self) -> str:
        return f"line {self.line}: {self.problem}"


class UndecidedError(LineError):
    """A doubt that later rows may yet settle."""


def quoted(text: str) -> str:
    """Text from the input, made short and safe to print."""
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def listing(names: Iterable[str]) -> str:
    """The first few names, and how many more there are."""
    every = list(names)
    shown = ", ".join(map(quoted, every[:_LONGEST_LISTING]))
    hidden = len(every) - _LONGEST_LISTING
    return f"{shown} and {hidden} more" if hidden > 0 else shown
