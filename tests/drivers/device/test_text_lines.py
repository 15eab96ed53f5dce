import pytest

from tests.drivers.device.helpers import counts_of, decode, wave

VALUES = [round(512 + 200 * mv) for mv in wave(200)]
BANNER = "12\r\nets Jul 29 2019 12:21:46\r\nrst:0x1 (POWERON_RESET)\r\nRate: 250\r\nReady!\r\n"


def lines(template, values=VALUES):
    return "".join(
        template.format(v=v, n=n, ms=5000 + n * 1000 // 360, s=n / 250, other=1023 - v)
        for n, v in enumerate(values)
    )


def read(text, lead=None):
    return decode("text", [text.encode()], lead)


@pytest.mark.parametrize(
    "template",
    [
        "{v}\r\n",
        "{v}\n",
        "{v}\r",
        " {v}.00 \n",
        "{v},\n",
        "{ms},{v}\r\n",
        "{n}\t{v}\n",
        "{s:.3f}; {v}\n",
        "{ms} {v} {other}\n",
        "{v},{other}\n",
        "value:{v}\n",
        "Raw value: {v}\n",
        "t={ms} a={v}\n",
        "Time: {ms} ms, ECG: {v} mV\n",
        "{v}uV\n72 bpm\n",
        "Min:0,Max:1023,ECG:{v}\n",
        ">bpm:72\n>ecg:{v}\n",
    ],
)
def test_kinds_of_line(template):
    decoder, runs = read(BANNER + lines(template))
    assert counts_of(runs) == VALUES
    assert decoder.corrupt == 0


def test_signed_decimals():
    values = [-0.25, 1e-5, 3.5, -12.0] * 20
    assert counts_of(read("\n" + lines("{v}\n", values))[1]) == values


@pytest.mark.parametrize(
    ("template", "lead"), [("{ms},{other},{v}\n", "2"), ("ecg:{other},Filtered:{v}\n", "filtered")]
)
def test_lead_picks_a_column(template, lead):
    assert counts_of(read("\n" + lines(template), lead)[1]) == VALUES


def test_an_unknown_lead_lists_the_choices():
    decoder, runs = read("\n" + lines("raw:{v},clean:{v}\n"), "V5")
    assert not runs
    assert "raw, clean" in decoder.complaint


@pytest.mark.parametrize("mark", ["!", "123,!", "Leads off!"])
@pytest.mark.parametrize("before", [0, 30, 100])
def test_leads_off(mark, before):
    text = lines("{v}\n", VALUES[:before]) + f"{mark}\n" * 5 + lines("{v}\n", VALUES[before:])
    assert counts_of(read("\n" + text)[1]) == VALUES[:before] + [None] * 5 + VALUES[before:]


def test_remarks_cost_nothing_but_a_garbled_line_is_a_lost_sample():
    text = "\n" + lines("{v}\n") + "BPM: 72\nbeat detected\n1\n5\x0012\n2\nnan\n3\n"
    decoder, runs = read(text)
    assert [(run.damaged, run.counts[-1]) for run in runs] == [(0, 1), (1, 2), (1, 3)]
    assert decoder.corrupt == 2


def test_the_time_column_shows_lost_lines_and_may_step_back():
    stamps = [*range(0, 400, 4), *range(600, 800, 4), *range(0, 40, 4)]
    _, runs = read("\n" + "".join(f"{stamp},{stamp % 7}\n" for stamp in stamps))
    before, after_loss, after_step = runs[1:4]
    assert after_loss.position - before.position - len(before.counts) == 50
    assert after_step.position is None
    assert len(counts_of(runs)) == len(stamps)


def test_one_wrong_timestamp_is_no_loss():
    stamps = [*range(1000, 1400, 4), 7, *range(1404, 1500, 4)]
    _, runs = read("\n" + "".join(f"{stamp},{stamp % 7}\n" for stamp in stamps))
    assert runs[-1].position + len(runs[-1].counts) == len(stamps) + 1


def test_a_vanishing_time_step_does_not_overflow():
    _, runs = read("\n" + "".join(f"{n}e-320,{n % 7}\n" for n in range(70)) + "1e9,5\n")
    assert len(counts_of(runs)) == 71
