"""Whatever the bytes, a decoder never raises, never grows, and finds the frame again."""

import pickle
import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.protocols import DEVICES, PROTOCOLS
from drivers.protocols.auto import describe, recognise
from drivers.transports import slip
from tests.drivers.device.helpers import counts_of, decode, packets

BYTE_PROTOCOLS = [name for name in DEVICES if not DEVICES[name].gatt.messages]
# Long enough for the decoders that look at many packets first.
LENGTHS = {"cyton": 300, "bitalino": 400}
STREAMS = {name: b"\n" + b"".join(packets(name, LENGTHS.get(name, 200))) for name in BYTE_PROTOCOLS}
POLAR = packets("polar", 12)

fractions = st.floats(0, 1, exclude_max=True)
cuts = st.lists(fractions, max_size=40)
# (where, bit to flip, junk to insert, bytes to drop)
damage = st.lists(
    st.tuples(fractions, st.integers(0, 8), st.binary(max_size=40), st.integers(0, 9)), max_size=8
)


def cut(data, places):
    edges = [0, *sorted(int(place * len(data)) for place in places), len(data)]
    return [data[start:end] for start, end in pairwise(edges)]


def damaged(data, harms):
    data = bytearray(data)
    for place, bit, junk, dropped in harms:
        at = int(place * len(data))
        data[at] ^= 1 << bit & 0xFF
        data[at + 1 : at + 1 + dropped] = junk
    return bytes(data)


@pytest.mark.parametrize("name", BYTE_PROTOCOLS)
@given(places=cuts, harms=damage)
def test_cutting_does_not_matter_and_the_frame_is_found_again(name, places, harms):
    half = len(STREAMS[name]) // 2
    data = damaged(STREAMS[name][:half], harms) + STREAMS[name][half:]
    whole, runs = decode(name, [data])
    pieces, cut_runs = decode(name, cut(data, places))
    assert counts_of(cut_runs) == counts_of(runs)
    assert (pieces.packets, pieces.corrupt) == (whole.packets, whole.corrupt)
    assert counts_of(runs)[-90:] == counts_of(decode(name, [STREAMS[name]])[1])[-90:]


@pytest.mark.parametrize("name", BYTE_PROTOCOLS)
def test_a_reader_may_join_at_any_byte_and_read_byte_by_byte(name):
    data = STREAMS[name]
    expected = counts_of(decode(name, [data])[1])
    for start in range(34):
        got = counts_of(decode(name, [data[start:]])[1])
        assert len(got) >= 0.95 * len(expected)
        assert got == expected[-len(got) :]
    assert counts_of(decode(name, [bytes([byte]) for byte in data])[1]) == expected


@given(places=cuts, harms=damage)
def test_polar_recovers_from_damaged_frames(places, harms):
    data = damaged(b"".join(map(slip.frame, POLAR[:9])), harms)
    data += b"".join(map(slip.frame, POLAR[9:]))
    unframer = slip.Unframer()
    _, runs = decode("polar", [one for piece in cut(data, places) for one in unframer.feed(piece)])
    assert counts_of(runs[-3:]) == counts_of(decode("polar", POLAR[9:])[1])
    assert runs[-1].position == runs[-2].position + 73


@given(st.lists(st.tuples(st.integers(0, 4), st.sampled_from([0, 1, 2, 18, 36, 68, 200]))))
def test_movesense_recovers_from_any_messages(shapes):
    junk = random.Random(0).randbytes
    stray = [bytes([kind, 0]) + junk(size) for kind, size in shapes]
    sent = packets("movesense", 30)
    _, runs = decode("movesense", [*stray, *sent[:20], *stray, *sent[20:]])
    assert counts_of(runs)[-160:] == counts_of(decode("movesense", sent)[1])[-160:]


@pytest.mark.parametrize("name", PROTOCOLS)
def test_junk_gives_no_samples_and_takes_no_memory(name):
    decoder = PROTOCOLS[name].decoder(None)
    junk = random.Random(1).randbytes(30_000)
    for data in (junk, bytes(30_000), b"7" * 30_000, b"\xa5\xa0\xc7\x7c\x0a\xfa" * 5000):
        runs = [run for at in range(0, len(data), 5000) for run in decoder.feed(data[at:][:5000])]
        assert not runs
        assert len(pickle.dumps(decoder)) < 12_000


@pytest.mark.parametrize("name", BYTE_PROTOCOLS)
@given(places=cuts)
def test_auto_gives_what_the_right_decoder_gives(name, places):
    decoder = PROTOCOLS["auto"].decoder(None)
    runs = [run for piece in cut(STREAMS[name], places) for run in decoder.feed(piece)]
    right, expected = decode(name, [STREAMS[name]])
    assert counts_of(runs) == counts_of(expected)
    assert decoder.format == right.format


def test_unreadable_bytes_are_described():
    junk = random.Random(2).randbytes(8000)
    assert recognise(junk, DEVICES) is None
    assert "--baud" in describe(junk, DEVICES)
    assert "--protocol olimex" in describe(STREAMS["olimex"], DEVICES)
    words = describe(b"Connecting to WiFi...\r\n" * 20 + b"\x1b[2J", DEVICES)
    assert "WiFi" in words
    assert words.isprintable()
