"""A file that is being written."""

import gzip

import pytest

from streams import ReadError
from tests.support.feeds import PATIENCE, prices, rows, saved, take, values, wait_until

HEADER = "time,price\n"


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "ticks.csv"
    path.write_text(HEADER + rows(0, 1))
    return path


def append(path, content):
    with path.open("ab") as file:
        file.write(content.encode() if isinstance(content, str) else content)


def rotate(log, content, suffix=".1"):
    old = log.rename(f"{log}{suffix}")
    log.write_text(content)
    return old


@pytest.fixture
def following(feed_of, log):
    feed = feed_of(log, follow=True)
    assert values(take(feed, 2)) == prices(0, 1)
    return feed


def test_a_half_written_line_waits_for_its_end(following, log):
    for character in rows(2):
        assert following.poll() is None
        append(log, character)
    assert values(take(following, 1)) == prices(2)
    assert not following.ended


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_starts_empty_and_grows_by_bytes(feed_of, write, encoding):
    path = write("")
    feed = feed_of(path, follow=True)
    content = "Zeit;Kurs €\r\n2024-03-15 09:30;1,5\r\n2024-03-15 09:31;2,5\r\n".encode(encoding)
    ticks = []
    for byte in content:
        ticks += filter(None, [feed.poll()])
        append(path, bytes([byte]))
    assert values(ticks + take(feed, 2 - len(ticks))) == [1.5, 2.5]


@pytest.mark.parametrize("header", [HEADER, ""])
@pytest.mark.parametrize("new", [[2], [2, 3, 4, 5]], ids=["shorter", "longer"])
def test_truncation(following, log, notices, header, new):
    log.write_text(header + rows(*new))
    assert values(take(following, len(new))) == prices(*new)
    assert "truncated" in notices[0]


def test_a_file_written_again_with_more_rows(following, log):
    rotate(log, HEADER + rows(0, 1, 2))
    assert values(take(following, 1)) == prices(2)
    assert following.counts.replayed == 2


def test_rotation_finishes_the_old_file_and_takes_the_new_layout(following, log):
    old = rotate(log, "")
    assert following.poll() is None
    append(old, rows(2) + rows(3)[:-3])
    append(log, "price;time\n104,5;2024-03-15 09:30:04\n")
    assert values(take(following, 2)) == prices(2, 4)
    assert following.counts.malformed == 1


def test_a_file_that_is_gone_for_a_while(following, log):
    log.unlink()
    assert following.poll(0.03) is None
    log.write_text(rows(2))
    assert values(take(following, 1)) == prices(2)


@pytest.mark.parametrize("header", [HEADER, ""])
def test_resuming_at_every_point_around_a_rotation(feed_of, log, header):
    feed = feed_of(log, follow=True)
    positions = [take(feed, 1) and saved(feed) for _ in range(2)]
    append(log, rows(2))
    rotate(log, header + rows(3, 4, 5))
    positions += [take(feed, 1) and saved(feed) for _ in range(3)]
    for done, position in enumerate(positions, 1):
        rest = feed_of(log, position, follow=True)
        assert values(take(rest, 6 - done)) == prices(*range(done, 6))
        assert rest.poll() is None


def test_resuming_where_rows_may_be_lost_is_refused(feed_of, following, log):
    position = saved(following)
    log.write_text(HEADER + rows(5, 6, 7))
    with pytest.raises(ReadError, match="not the data"):
        feed_of(log, position, follow=True)


def test_a_line_over_the_limit_is_skipped(following, log):
    append(log, "9" * 1_500_000)
    wait_until(lambda: following.counts.malformed, following)
    append(log, "9\n" + rows(2))
    assert values(take(following, 1)) == prices(2)
    assert following.counts.malformed == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [(gzip.compress(b"1\n"), "only plain text"), (HEADER + rows(3, 2, 1), "newest first")],
)
def test_what_cannot_be_followed(feed_of, write, content, cause):
    with pytest.raises(ReadError, match=cause):
        feed_of(write(content), follow=True).poll(PATIENCE)
