import gc
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from drivers.errors import EcgError
from drivers.files.recording import Choices
from drivers.source import Block, SignalInfo
from drivers.synthetic import synthesize
from stream import analyze
from stream.analysis import job
from stream.analysis.recording import Settings
from stream.analysis.results import Targets
from stream.analysis.summary import summarize
from tests.analysis.rig import FS, Blocks, Page, engine_steps, history_of

MONTH_S = 30 * 86400


def run_job(monkeypatch, blocks, targets):
    monkeypatch.setattr(job, "open_lead", lambda *_, **__: Blocks(blocks))
    return (
        job.Job(Path("a"), "a", targets, Choices(), Settings()).run(None, lambda *_: None).summary
    )


@pytest.mark.parametrize(("fs", "lead_off"), [(250, False), (129.7, True)])
def test_passing_over_gaps_gives_what_pushing_them_does(fs, lead_off):
    ecg, count, info = Block(synthesize(40.3, fs).samples), round(700.4 * fs), SignalInfo(fs)
    pushed, skipped = (
        history_of(engine_steps([ecg, *gap, ecg, *gap, ecg], info), info)
        for gap in (
            [Block(np.full(count, np.nan), lead_off)],
            [Block.gap(100, lead_off), Block.gap(count - 100, lead_off)],
        )
    )
    assert len(skipped.seconds) < len(pushed.seconds) - 700
    assert skipped.length == pushed.length
    assert skipped.seconds_by_quality == pushed.seconds_by_quality
    np.testing.assert_allclose(skipped.beats["position"], pushed.beats["position"], atol=1)
    np.testing.assert_array_equal(skipped.nn, pushed.nn)
    ours, theirs = summarize(skipped)["episodes"], summarize(pushed)["episodes"]
    assert [episode["kind"] for episode in ours] == ["lead_off" if lead_off else "no_data"] * 2
    assert ours == [pytest.approx(episode, abs=0.02) for episode in theirs]


def test_a_gap_of_a_month_has_true_times_and_takes_no_room(monkeypatch, tmp_path):
    ecg = Block(synthesize(40).samples)
    targets = Targets(*(tmp_path / name for name in ("b.csv", "c.csv", "r.html", "rr.txt")))
    summary = run_job(monkeypatch, [ecg, Block.gap(MONTH_S * FS), ecg], targets)
    assert summary["duration_s"] == MONTH_S + 80
    assert summary["quality_s"]["missing"] == MONTH_S
    (episode,) = summary["episodes"]
    assert (episode["start_s"], episode["end_s"]) == pytest.approx((40, MONTH_S + 40), abs=4)
    times_s = np.loadtxt(targets.beats, usecols=1, skiprows=1, delimiter=",")
    before, after = np.split(times_s, 2)
    np.testing.assert_allclose(after - before, MONTH_S + 40, atol=0.01, rtol=0)
    assert targets.clean.read_text().splitlines()[-1].startswith(f"{MONTH_S + 79}.996")
    assert Page(targets.report).number("Beats") == len(times_s)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 3_000_000


def test_the_jumps_of_a_tables_clock_are_passed_over(tmp_path):
    samples = np.tile(synthesize(10).samples, 4)
    index = np.arange(len(samples))
    times_s = index / FS + index // (10 * FS) * 23 * 3600
    table = np.column_stack([times_s, samples])
    np.savetxt(tmp_path / "a.csv", table, "%.3f", ",", header="time (s),ECG (mV)", comments="")
    result = analyze(tmp_path / "a.csv")
    assert result.summary["duration_s"] == pytest.approx(3 * 23 * 3600 + 40, abs=0.1)
    assert [episode["kind"] for episode in result.summary["episodes"]] == ["no_data"] * 3
    assert len(result.events) < 1100


def test_a_record_that_would_have_to_store_such_a_gap_is_refused(monkeypatch, tmp_path):
    ecg = Block(synthesize(10).samples)
    with pytest.raises(EcgError, match="over a day of gaps"):
        run_job(monkeypatch, [ecg, Block.gap(MONTH_S * FS), ecg], Targets(clean=tmp_path / "c.hea"))
    assert list(tmp_path.iterdir()) == []


def test_memory_grows_only_by_a_few_bytes_a_beat(monkeypatch, tmp_path):
    samples, held = synthesize(300, labels="NNNV").samples, []

    def blocks():
        for piece in range(16):
            yield Block(samples)
            if piece in (3, 15):
                gc.collect()
                held.append(tracemalloc.get_traced_memory()[0])
        tracemalloc.stop()

    run_job(monkeypatch, [Block(samples)], Targets())
    tracemalloc.start()
    run_job(monkeypatch, blocks(), Targets(tmp_path / "b.csv", report=tmp_path / "r.html"))
    # That hour is 7 MB of raw signal.
    assert held[1] - held[0] < 1_200_000
