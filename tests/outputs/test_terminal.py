from rich.console import Console

from stream.outputs.tally import Tally
from stream.outputs.terminal import PlainView, render
from tests.pipeline.parts import Speaker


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
    speaker.say("vitals", hr_bpm=71.6, pvc_per_min=None, quality="noisy")
    speaker.stream.link.state = "reconnecting"
    shown = screen(tally, {"mqtt": 3, "web": 0})
    assert "[red]bed 72 NNVN -- noisy reconnecting" in " ".join(shown.split())
    assert "mqtt: 3" in shown and "web" not in shown


def test_a_narrow_terminal_keeps_alarms_and_link_whole():
    tally = Tally()
    speaker = Speaker(tally, "bed")
    speaker.say("alarm", kind="asystole", active=True)
    speaker.stream.link.state = "reconnecting"
    assert {"asystole", "reconnecting"} <= set(screen(tally, width=40).split())


def test_a_stream_in_alarm_stays_on_a_crowded_screen():
    tally = Tally()
    speakers = [Speaker(tally, f"bed{number}") for number in range(100)]
    speakers[-1].say("alarm", kind="asystole", active=True)
    assert "bed99" in screen(tally) and "asystole" in screen(tally)
    assert len(screen(tally).splitlines()) <= 24
    speakers[-1].say("alarm", kind="asystole", active=False)
    assert "bed99" not in screen(tally)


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
