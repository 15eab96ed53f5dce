import csv

import numpy as np
import pytest
import wfdb

from drivers.errors import EcgError
from drivers.files.annotations import END_OF_FILE, encode_annotations, read_annotations
from stream.analysis.scoring.ec57 import Counts, Score, count, pair_beats


def score(reference, test, reference_labels=None, test_labels=None, **options):
    pairing = pair_beats(reference, test, 1000, **{"start_s": 0, **options})
    return count(
        pairing,
        list(reference_labels or "N" * len(reference)),
        list(test_labels or "N" * len(test)),
    )


def test_counts_equal_those_of_bxb(data):
    with (data("osea-mitdb") / "bxb_counts.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert len(rows) == 48
    for name, *expected in rows:
        truth = read_annotations(data("mitdb") / f"{name}.atr")
        found = read_annotations(data("osea-mitdb") / f"{name}.osea")
        pairing = pair_beats(truth.samples, found.samples, 360, excluded=truth.fibrillation)
        got = count(pairing, truth.labels, found.labels)
        expected = [int(n) for n in expected]
        assert (got.qrs, got.v) == (Counts(*expected[:3]), Counts(*expected[3:])), name


@pytest.mark.parametrize(
    ("reference", "test", "expected"),
    [
        ([1000], [1150], Counts(1, 0, 0)),
        ([1000], [1151], Counts(0, 1, 1)),
        ([1000], [900, 1010], Counts(1, 0, 1)),
        ([1000, 1200], [1110], Counts(1, 1, 0)),
        ([], [500], Counts(0, 0, 1)),
        ([500], [], Counts(0, 1, 0)),
        ([], [], Counts()),
    ],
)
def test_beats_pair_one_to_one_within_150_ms(reference, test, expected):
    assert score(reference, test).qrs == expected


def test_the_nearer_partner_wins():
    assert score([1000], [900, 1010], "V", "NV").v == Counts(1, 0, 0)


def test_learning_period_and_fibrillation_are_not_scored():
    got = score([500, 1020, 5000], [100, 990, 2500, 5000], start_s=1, excluded=[(2000, 3000)])
    assert got.qrs == Counts(2, 0, 0)


def test_a_v_label_on_fusion_or_paced_beats_counts_neither_way():
    beats = np.arange(1, 8) * 1000
    got = score(beats, [*beats, 9000], "NSVFQVF", "VVVVVSSV")
    assert got.v == Counts(tp=1, fn=1, fp=3)
    assert got.s == Counts(tp=0, fn=1, fp=2)


def test_scores_pool_by_counts():
    pooled = sum([Score(Counts(8, 2, 0)), Score(Counts(1, 0, 1))], Score())
    assert (pooled.qrs.predictivity, pooled.v.f1) == (90, None)
    assert pooled.qrs.f1 == pytest.approx(100 * 18 / 21)


def test_wfdb_reads_encoded_annotations_with_steps_of_any_size(tmp_path):
    marks = [(0, "N"), (1023, "V"), (2047, "S"), (70000, "Q"), (5 * 2**30, "N")]
    encoded = encode_annotations(marks[:2]) + encode_annotations(marks[2:], previous=1023)
    (tmp_path / "a.qrs").write_bytes(encoded + END_OF_FILE)
    read = wfdb.rdann(str(tmp_path / "a"), "qrs")
    assert list(zip(read.sample, read.symbol, strict=True)) == marks


def test_truncated_annotations_are_refused(tmp_path):
    (tmp_path / "a.atr").write_bytes(encode_annotations([(100, "N"), (400, "N")]))
    with pytest.raises(EcgError, match="truncated"):
        read_annotations(tmp_path / "a.atr")
