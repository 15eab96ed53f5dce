from rich.console import Console

from stream.outputs.tally import Tally
from stream.outputs.terminal import PlainView, render
from tests.pipeline.parts import FS, Speaker


def screen(tally, dropped=None, width=80):
    console = Console(width=width, color_system=None)
    with console.capture() as capture:
        console.print(render(list(tally.streams.values()), dropped or {}, width, 24))
    return capture.get()


def test_the_table_shows_rate_beats_link_and_drops():
    tally = Tally()
    speaker = Speaker(tally, "[red]bed")
    for label in "NNVN":
        speaker.say("beat", label=label)
    speaker.say("vitals", hr_bpm=71.6, pvc_per_min=None, quality="noisy", rhythm="other")
    speaker.stream.link.state = "reconnecting"
    shown = screen(tally, {"mqtt": 3, "web": 0})
    assert "[red]bed 72 other NNVN -- noisy reconnecting" in " ".join(shown.split())
    assert "mqtt: 3" in shown and "web" not in shown


def test_a_narrow_terminal_keeps_alarms_and_link_whole():
    tally = Tally()
    speaker = Speaker(tally, "bed")
    speaker.say("alarm", kind="asystole", active=True)
    speaker.stream.link.state = "reconnecting"
    assert {"Asystole", "reconnecting"} <= set(screen(tally, width=40).split())


def test_a_stream_in_alarm_stays_on_a_crowded_screen():
    tally = Tally()
    speakers = [Speaker(tally, f"bed{number}") for number in range(100)]
    speakers[-1].say("alarm", kind="asystole", active=True)
    assert "bed99" in screen(tally) and "Asystole" in screen(tally)
    assert len(screen(tally).splitlines()) <= 24
    speakers[-1].say("alarm", kind="asystole", active=False)
    assert "bed99" not in screen(tally)


def test_alarms_have_lines_of_their_own_with_the_worst_first_and_each_named_once():
    tally = Tally()
    one, other = Speaker(tally, "kitchen"), Speaker(tally, "ward-3-bed-12")
    one.say("alarm", kind="bigeminy", active=True)
    for kind in ("tachycardia", "ventricular_run", "ventricular_tachycardia"):
        other.say("alarm", kind=kind, active=True)
    one.say("vitals", sample=30 * FS, quality="good", not_ecg=True)
    other.say("vitals", sample=12 * FS, hr_bpm=188, quality="saturated", rhythm="normal")
    lines = [" ".join(line.split()) for line in screen(tally).splitlines()]
    assert lines[3] == "ward-3-bed-12 188 ventricular tachycardia saturated connecting"
    assert lines[5:-1] == [
        "!!! Ventricular tachycardia ward-3-bed-12 12 s",
        "!! Bigeminy kitchen 30 s",
        "! The signal does not look like an ECG kitchen",
    ]


def test_a_ward_full_of_alarms_fits_the_screen():
    tally = Tally()
    for number in range(100):
        Speaker(tally, f"bed{number}").say("alarm", kind="pause", active=True)
    assert "and 94 more" in screen(tally) and len(screen(tally).splitlines()) <= 24


async def test_a_log_gets_a_line_for_each_alarm(tmp_path):
    with (tmp_path / "log").open("wb") as file:
        view = PlainView(Tally(), file.fileno())
        await view.start()
        speaker = Speaker(view)
        speaker.say("alarm", kind="lead_off", active=True)
        speaker.say("alarm", kind="lead_off", active=False)
        await view.close()
    assert (tmp_path / "log").read_text().splitlines() == [
        "bed 0.0 s: alarm lead_off started",
        "bed 0.0 s: alarm lead_off ended",
    ]
