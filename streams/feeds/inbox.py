"""The bounded queue between the thread that reads and the one that consumes."""

from abc import ABC, abstractmethod
from collections import deque
from threading import Event, Thread

from streams.errors import ReadError
from streams.feeds.options import FeedOptions
from streams.feeds.report import Report
from streams.feeds.source import Break

Message = str | bytes | Break
"""A line or a message, a piece of a file that is not text, or the start of a file or connection."""

MAX_QUEUED_CHARACTERS = 256 << 20
_MESSAGES_AT_ONCE = 256
_SECONDS_TO_CLOSE = 2.0


class Lines(ABC):
    """Text as it arrives."""

    ended = False
    is_idle = False
    backlog = 0
    can_end = True
    needs_data = True
    """Whether it is an error to end without a line."""

    @abstractmethod
    def take(self, timeout: float) -> list[Message]: ...

    @abstractmethod
    def close(self) -> None: ...

    def allow_drops(self) -> None:  # noqa: B027
        """The header has been read."""


class Inbox(Lines):
    """Lines read by a thread of their own.

    Each counter has one writer, and a deque's ends are atomic, so a message takes no lock.
    """

    def __init__(self, options: FeedOptions, report: Report, usual_policy: str) -> None:
        self._report = report
        self._size = options.queue_size
        self._wanted_policy = options.when_full or usual_policy
        self._policy = "block"
        self._messages: deque[Message] = deque()
        self._notices: deque[tuple[str | None, str]] = deque(maxlen=1000)
        self._characters_in = self._characters_out = 0
        self._dropped = 0
        self._lost_break: Break | None = None
        self._arrival = Event()
        self._closing = Event()
        self._is_done = False
        self._error: Exception | None = None
        self._thread = Thread(target=self._run, name="feed reader", daemon=True)

    @property
    def backlog(self) -> int:  # type: ignore[override]
        return len(self._messages)

    def allow_drops(self) -> None:
        self._policy = self._wanted_policy

    def take(self, timeout: float) -> list[Message]:
        self._arrival.clear()
        if not self._messages and not self._is_done and timeout > 0:
            self._arrival.wait(timeout)
        was_done = self._is_done
        taken: list[Message] = []
        if self._lost_break:  # what follows it may still be a replay
            taken, self._lost_break = [self._lost_break], None
        try:
            for _ in range(min(len(self._messages), _MESSAGES_AT_ONCE)):
                taken.append(self._messages.popleft())
        except IndexError:  # the reader dropped the oldest meanwhile
            pass
        self._characters_out += sum(map(_length, taken))
        self._pass_on_notices()
        self.is_idle = not taken
        if was_done and not taken:
            if self._error:
                raise self._error
            self.ended = True
        return taken

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_SECONDS_TO_CLOSE)

    @abstractmethod
    def _read(self) -> None:
        """Offer messages until there are no more, or the inbox is closing."""

    def _offer(self, message: Message) -> bool:
        """False if the reader is to wait, and offer the message again."""
        while (
            len(self._messages) >= self._size
            or self._characters_in - self._characters_out > MAX_QUEUED_CHARACTERS
        ):
            if self._policy == "block":
                return False
            if self._policy == "fail":
                raise ReadError(
                    f"the queue is full with {len(self._messages):,} messages; read faster, "
                    "or change --queue-size or --when-full"
                )
            if self._policy == "drop-newest":
                if isinstance(message, Break):
                    break
                self._dropped += 1
                return True
            try:
                oldest = self._messages.popleft()
            except IndexError:  # the consumer took them all meanwhile
                break
            self._characters_in -= _length(oldest)
            if isinstance(oldest, Break):
                self._lost_break = oldest
            else:
                self._dropped += 1
        self._characters_in += _length(message)
        self._messages.append(message)
        if not self._arrival.is_set():
            self._arrival.set()
        return True

    def _notice(self, kind: str | None, message: str) -> None:
        """Leave word for the consumer's thread, which alone calls `notify`."""
        self._notices.append((kind, message))

    def _pass_on_notices(self) -> None:
        while self._notices:
            kind, message = self._notices.popleft()
            if kind:
                self._report.count(kind, message)
            else:
                self._report.tell(message)
        if lost := self._dropped - self._report.counts.dropped:
            message = f"the queue was full, and {lost:,} messages were lost ({self._policy})"
            self._report.count("dropped", message, lost)

    def _run(self) -> None:
        try:
            self._read()
        except Exception as error:  # raised in the consumer's thread, after what came before it
            self._error = error
        self._is_done = True
        self._arrival.set()


def _length(message: Message) -> int:
    return 0 if isinstance(message, Break) else len(message)
