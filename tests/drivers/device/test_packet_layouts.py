"""The decoders against published captures and vectors built from the layouts."""

import struct

import pytest

from drivers.errors import UsageError
from drivers.protocols import DEVICES, nrf51
from tests.drivers.device.helpers import counts_of, decode, packets

hx = bytes.fromhex

NRF51_258 = hx("A5 02 01 00 00 10 00 FF 8F 0C 38 FF 7F 00 A8 00 14 E0 01 6D")
NRF51_COUNTS = [0, 1, -1, 200, -200, 2047, -2048, 10, 20, 30]
# From logston/olimex-ekg-emg, across the counter's wrap.
OLIMEX = hx(
    "A5 5A 02 FE 01 FB 01 F7 01 F0 01 E9 01 E4 01 DE 01"
    "A5 5A 02 FF 01 FA 01 EF 01 E6 01 DD 01 D6 01 D1 01"
    "A5 5A 02 00 01 F9 01 F5 01 EF 01 E9 01 E3 01 DD 01"
)
# OpenBCI's own fixture, after its sync byte and counter.
CYTON = hx("8FF240 8FDFF4 902BB6 8FBFBF 7FFFFF 7FFFFF 942534 20B67D 00E0 00E0 0F70 C0")


def test_nrf51_packet_is_the_documented_one():
    assert nrf51.encode(258, NRF51_COUNTS) == NRF51_258
    _, runs = decode("nrf51", [NRF51_258, nrf51.encode(259, [5] * 10)])
    assert counts_of(runs) == NRF51_COUNTS + [5] * 10
    assert runs[0].position == 2580


def test_nrf51_flags():
    flagged = [nrf51.encode(n, [1] * 10, flags) for n, flags in enumerate([0, 1, 2])]
    decoder, runs = decode("nrf51", [b"".join(flagged)])
    assert [run.lead_off for run in runs] == [False, True, False]
    assert decoder.battery_low


def test_nrf51_rejects_every_single_bit_error():
    sent = packets("nrf51", 6)
    for bit in range(160):
        bad = (int.from_bytes(sent[3]) ^ 1 << bit).to_bytes(20)
        decoder, runs = decode("nrf51", [b"".join([*sent[:3], bad, *sent[4:]])])
        assert [(run.position, len(run.counts)) for run in runs] == [(0, 30), (40, 20)]
        assert decoder.corrupt == 1


def test_a_stray_packet_with_a_valid_checksum_is_not_believed():
    sent = packets("nrf51", 6)
    _, runs = decode("nrf51", [b"".join([*sent[:3], NRF51_258, *sent[3:]])])
    assert [(run.position, len(run.counts)) for run in runs] == [(0, 60)]


@pytest.mark.parametrize("bit", range(8))
def test_a_damaged_counter_costs_one_packet(bit):
    sent = [bytearray(packet) for packet in packets("olimex", 20)]
    sent[11][3] ^= 1 << bit
    _, runs = decode("olimex", [b"".join(sent)])
    assert [(run.position, len(run.counts)) for run in runs] == [(0, 11), (12, 8)]


@pytest.mark.parametrize(("lead", "counts"), [(None, [507, 506, 505]), ("6", [478, 465, 477])])
def test_olimex_capture(lead, counts):
    assert counts_of(decode("olimex", [OLIMEX], lead)[1]) == counts


@pytest.mark.parametrize(("lead", "count"), [("1", -7343552), ("5", 8388607), ("8", 2143869)])
def test_cyton_fixture(lead, count):
    decoder, runs = decode("cyton", [bytes([0xA0, n]) + CYTON for n in range(250)], lead)
    assert counts_of(runs) == [count] * 250
    assert -7343552 * decoder.format.mv_per_count == pytest.approx(-164.1412, abs=1e-4)


def test_cyton_does_not_lock_on_a_false_frame_in_a_steady_signal():
    body = hx("C0A000") * 8 + bytes(6) + b"\xc0"
    stream = b"".join(bytes([0xA0, number]) + body for number in range(256))
    _, runs = decode("cyton", [stream[2:]])
    assert [(run.position, len(run.counts)) for run in runs] == [(1, 255)]


def test_cyton_handshake_switches_a_daisy_module_off():
    decoder = DEVICES["cyton"].decoder(None)
    commands = []
    for command, _ in decoder.handshake():
        commands.append(command)
        if command == b"v":
            decoder.feed(b"OpenBCI V3 8-16 channel\nOn Daisy ADS1299 Device ID: 0x3E\n$$$")
            assert decoder.answered
    assert commands == [b"", b"v", b"c", b"b"]


def test_cyton_dongle_without_its_board():
    decoder, _ = decode("cyton", [b"Failure: Communications timeout - Device failed to poll$$$"])
    assert "cannot reach the board" in decoder.complaint


@pytest.mark.parametrize(
    ("board", "channels", "fs", "top"),
    [
        (b"NPG-LITE", 3, 500, 4095),
        (b"NPG-LITE", 6, 500, 4095),
        (b"NANO-CLONE", 8, 250, 1023),
        (b"MEGA-2560-R3", 16, 250, 1023),
        (b"A-NEW-BOARD", 4, None, 65535),
    ],
)
def test_chords_boards(board, channels, fs, top):
    values = struct.pack(f">{channels}H", *range(100, 100 + channels))
    stream = b"".join(bytes([0xC7, 0x7C, number]) + values + b"\x01" for number in range(5, 9))
    decoder, runs = decode("chords", [board + b"\r\n", stream], lead="3")
    assert counts_of(runs) == [102] * 4
    assert (decoder.format.fs, decoder.format.rails) == (fs, (0, top))


def test_a_lead_that_the_board_lacks():
    with pytest.raises(UsageError, match="1 to 6"):
        DEVICES["olimex"].decoder("7")
    decoder, runs = decode("chords", packets("chords", 9), lead="7")
    assert not runs
    assert "1 to 6" in decoder.complaint


@pytest.mark.parametrize(
    ("frame", "counts"),
    [
        ("00 EA1CACCC99435208 00 680000 580000 460000 3D0000", [104, 88, 70, 61]),
        ("00 0094357700000000 00 0280FF 028000", [-32766, 32770]),
        ("02 0094357700000000 00 0280FF 028000", []),  # acceleration
        ("00 0094357700000000 80 0280FF 028000", []),  # compressed
        ("00 0094357700000000 00 0280FF 028000 0280FF 02", []),  # cut to 20 bytes
    ],
)
def test_polar_frames(frame, counts):
    assert counts_of(decode("polar", [hx(frame)])[1]) == counts


@pytest.mark.parametrize(("status", "words"), [(10, "MTU"), (13, "charger"), (12, "status 12")])
def test_polar_refusals(status, words):
    assert words in decode("polar", [bytes([0xF0, 2, 0, status])])[0].complaint


def test_polar_already_streaming_is_no_refusal():
    assert not decode("polar", [hx("F0 02 00 06 00")])[0].complaint
