"""A WebSocket, kept connected."""

import asyncio
import random
from contextlib import suppress
from selectors import DefaultSelector, SelectorKey
from time import monotonic, sleep
from urllib.parse import urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, ConnectionClosedOK, WebSocketException
from websockets.frames import CloseCode

from streams.errors import ReadError
from streams.feeds.exchanges import exchange_at, subscription
from streams.feeds.inbox import Inbox, Message
from streams.feeds.messages import FAULTS, parse_message
from streams.feeds.options import FeedOptions
from streams.feeds.report import Report
from streams.feeds.source import Break
from streams.files.limits import MAX_LINE_LENGTH

FIRST_DELAY = 0.25
_LONGEST_DELAY = 30.0
_KRAKEN_DELAY = 5.0
_STEADY_SECONDS = 30.0
"""A connection that lasted this long starts the back-off anew."""
_OPEN_SECONDS = 10.0
_CLOSE_SECONDS = 0.2
_FRAMES_BUFFERED = 256
_WAIT = 0.02
_GATHERING_SECONDS = 0.005
_CLEAN_CLOSE = "the server closed the connection"


class _Gathering(DefaultSelector):
    """Lets a rush of messages gather, since waking for each costs more than reading it."""

    _woke_at = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[SelectorKey, int]]:
        if timeout == 0:
            return super().select(0)
        sleep(max(self._woke_at + _GATHERING_SECONDS - monotonic(), 0))
        ready = super().select(timeout)
        self._woke_at = monotonic()
        return ready


class WebSocket(Inbox):
    can_end = False
    needs_data = False

    def __init__(self, address: str, options: FeedOptions, report: Report) -> None:
        super().__init__(options, report, "drop-oldest")
        self._address = address
        self._options = options
        self._requests = subscription(address, options)
        self._connections = 0
        self._received = 0
        self._is_blocked = False
        self.allow_drops()
        self._thread.start()

    def _read(self) -> None:
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(_Gathering())) as runner:
            runner.run(self._until_closed())

    async def _until_closed(self) -> None:
        task = asyncio.create_task(self._stay_connected())
        while not task.done() and not self._closing.is_set():
            await asyncio.wait([task], timeout=2 * _WAIT)
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task

    async def _stay_connected(self) -> None:
        retries = self._options.retries
        fruitless = hasty = 0
        while True:
            began, received = monotonic(), self._received
            cause = await self._connect_once()
            if not self._connections and retries is None:
                raise ReadError(f"{cause}; check the address, or give --retries to keep trying")
            fruitless = 0 if self._received > received else fruitless
            if retries is not None and fruitless >= retries:
                if cause == _CLEAN_CLOSE:
                    return
                raise ReadError(f"{cause}; gave up after {retries} retries (see --retries)")
            hasty = 0 if monotonic() - began >= _STEADY_SECONDS else hasty
            delay = self._delay(hasty)
            self._notice(None, f"{cause}; connecting again in {delay:.2g} s")
            await asyncio.sleep(delay)
            fruitless, hasty = fruitless + 1, hasty + 1

    def _delay(self, attempt: int) -> float:
        """Doubling, with jitter so that clients cut off together do not return together."""
        delay = min(FIRST_DELAY * 2.0 ** min(attempt, 20), _LONGEST_DELAY)
        delay *= random.SystemRandom().uniform(0.75, 1)
        is_kraken = exchange_at(self._address) == "kraken"
        return max(delay, _KRAKEN_DELAY) if is_kraken and attempt > 1 else delay

    async def _connect_once(self) -> str:
        """Read until the connection ends, and say why it did."""
        is_local = urlsplit(self._address).hostname in ("localhost", "127.0.0.1", "::1")
        try:
            # Pings are answered, but none are sent: a pong would queue behind a blocked reader.
            async with connect(
                self._address,
                compression=None,
                proxy=None if is_local else True,
                open_timeout=_OPEN_SECONDS,
                ping_interval=None,
                close_timeout=_CLOSE_SECONDS,
                max_size=MAX_LINE_LENGTH,
                max_queue=_FRAMES_BUFFERED,
            ) as connection:
                self._connections += 1
                if self._connections > 1:
                    self._notice("reconnects", "connected again")
                    await self._put(Break())
                for request in self._requests:
                    await connection.send(request)
                return await self._listen(connection)
        except ConnectionClosedOK:
            return _CLEAN_CLOSE
        except ConnectionClosed as closed:
            if closed.sent and closed.sent.code == CloseCode.MESSAGE_TOO_BIG:
                self._notice("malformed", f"refused a message of over {MAX_LINE_LENGTH:,} bytes")
            return f"the connection was lost ({closed})"
        except (OSError, EOFError, WebSocketException) as error:
            return f"could not connect ({str(error) or 'timed out'})"

    async def _listen(self, connection: ClientConnection) -> str:
        # A time-out around each message would cost more than the message.
        reading = asyncio.create_task(self._receive(connection))
        heard_at, received = monotonic(), self._received
        try:
            while monotonic() - heard_at < self._options.silence:
                await asyncio.wait([reading], timeout=min(self._options.silence / 4, 1))
                if reading.done():
                    reading.result()
                if self._received > received or self._is_blocked:
                    heard_at, received = monotonic(), self._received
        finally:
            reading.cancel()
        return f"nothing came for {self._options.silence:g} s"

    async def _receive(self, connection: ClientConnection) -> None:
        while True:
            message = (await connection.recv(decode=False)).decode(errors="replace")
            self._received += 1
            for line in _lines(message) if "\n" in message else (message,):
                if not self._offer(line):
                    await self._put(line)

    async def _put(self, message: Message) -> None:
        self._is_blocked = True
        while not self._offer(message):
            await asyncio.sleep(_WAIT / 10)
        self._is_blocked = False


def _lines(message: str) -> list[str]:
    """A message of several lines is indented JSON, or else several rows."""
    lines = message.replace("\r\n", "\n").strip("\n").split("\n")
    try:
        parse_message(message)
    except FAULTS:
        return lines
    return [" ".join(lines)]
