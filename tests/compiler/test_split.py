"""Loops in blocks, against numpy and against one another at any number of threads."""

import multiprocessing
import os
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import seqdiff as sd
from seqdiff.compiler import cache, team
from seqdiff.compiler.loop import Loop, peak, read, total, write
from seqdiff.compiler.noise import Noise
from seqdiff.compiler.sequential import standalone
from seqdiff.compiler.split import blocks_of, in_turn
from seqdiff.kernels.cloud_noise import MirroredNoise, PairedNoise


def centred(lanes, repeats=1):
    """Draw, sum, and use the sum: each of the three needs the one before it to be whole."""
    key, (drawn, shifted), numbers = (
        np.array([7], np.uint64),
        np.zeros((2, lanes)),
        np.zeros((2, 1)),
    )
    loops = [
        Loop(write(drawn, Noise(key).uniform())),
        Loop(total(numbers[0], read(drawn)), peak(numbers[1], read(drawn))),
        Loop(write(shifted, read(drawn) - read(numbers[0]) / lanes + read(drawn[:1]))),
        Loop(write(shifted, read(shifted) - read(shifted[:1]))),
    ]
    run = in_turn(loops, lanes)
    for _ in range(repeats):
        run()
        np.testing.assert_allclose(shifted, drawn - drawn[0], atol=1e-14)
        np.testing.assert_allclose(numbers[:, 0], [drawn.sum(), drawn.max()], rtol=1e-13)
    return drawn, numbers, key


@pytest.mark.parametrize("lanes", [5, 4095, 4096, 10_001, 200_003])
def test_threads_change_no_bit(lanes, monkeypatch):
    results = []
    for threads in ("1", "2", "5"):
        monkeypatch.setenv("SEQDIFF_THREADS", threads)
        results.append(centred(lanes, repeats=20))
    for other in results[1:]:
        np.testing.assert_equal(other, results[0])
    assert len(np.unique(results[0][0])) == lanes


def test_blocks_cover_the_lanes():
    for lanes in [*range(1, 50), *np.random.default_rng(1).integers(50, 10**7, 2000).tolist()]:
        count, length = blocks_of(lanes)
        assert (count - 1) * length < lanes <= count * length
        assert count <= team.MOST_TASKS


@pytest.mark.parametrize("lanes", [3, 1001, 50_001])
def test_paired_normals_fill_every_lane(lanes):
    noise, drawn = PairedNoise(np.array([3], np.uint64), lanes), np.zeros(lanes)
    run, last_lane = noise.compile([write(drawn, noise.normal())]), []
    for _ in range(1000):
        run()
        last_lane.append(drawn[-1])
    assert drawn.all()
    assert stats.kstest(last_lane, "norm").pvalue > 1e-3


@pytest.mark.parametrize("lanes", [6, 4102])
def test_mirrored_normals_are_shared_by_groups_as_many_as_the_blocks(lanes):
    noise, drawn = MirroredNoise(np.array([3], np.uint64), lanes), np.zeros((2, lanes))
    noise.compile([write(drawn, noise.normal())])()
    assert drawn.all()
    np.testing.assert_array_equal(drawn[0], drawn[1])
    np.testing.assert_array_equal(drawn[0, : lanes // 2], -drawn[0, lanes // 2 :])


def test_groups_are_not_taken_for_blocks():
    source, copies = np.zeros(4096), np.zeros((2, 4096))
    in_turn([Loop(write(source, 1.0)), Loop(write(copies, read(source)))], 4096)()
    assert copies.all()


def test_a_containers_allowance_limits_the_threads(monkeypatch, tmp_path):
    for name in team._SETTINGS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(team, "_ALLOWANCE", tmp_path / "cpu.max")
    for text, count in (("max 100000", 16), ("250000 100000", 2), ("50000 100000", 1)):
        (tmp_path / "cpu.max").write_text(text)
        assert team.thread_count() == count


def test_callers_in_several_threads_share_the_helpers(monkeypatch):
    monkeypatch.setenv("SEQDIFF_THREADS", "2")
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(centred, [20_000] * 3, [200] * 3))
    np.testing.assert_equal(results[1:], results[:-1])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_goes_on_without_its_parents_threads(monkeypatch):
    monkeypatch.setenv("SEQDIFF_THREADS", "2")
    expected = centred(20_000, 5)
    compiling = threading.Event()

    def compile_slowly():
        with cache._lock:
            compiling.set()
            time.sleep(0.2)

    threading.Thread(target=compile_slowly).start()
    compiling.wait()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        with multiprocessing.get_context("fork").Pool(1) as pool:
            np.testing.assert_equal(pool.apply_async(centred, (20_000, 5)).get(120), expected)


def test_the_environment_sets_the_threads(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    monkeypatch.setenv("NUMBA_NUM_THREADS", "")
    monkeypatch.setenv("SEQDIFF_THREADS", "3")
    assert team.thread_count() == 3
    monkeypatch.delenv("SEQDIFF_THREADS")
    assert team.thread_count() == 7
    monkeypatch.setenv("SEQDIFF_THREADS", "many")
    with pytest.raises(sd.InputError, match="SEQDIFF_THREADS"):
        team.thread_count()


def test_a_kernel_that_cannot_be_kept_still_runs(monkeypatch, tmp_path):
    @standalone
    def scale(table, factor: float):
        for row in range(table.shape[0]):
            for i in range(table.shape[1]):
                table[row, i] *= factor + row

    monkeypatch.setenv("SEQDIFF_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "self_contained", lambda *_: None)
    table = np.ones((2, 3))
    scale(table, 2.0)
    assert table.tolist() == [[2, 2, 2], [3, 3, 3]]
    assert not list(tmp_path.iterdir())
