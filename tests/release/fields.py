"""The fields of events, each with the types that its value may have."""

from numbers import Integral, Real

MAYBE = (Real, type(None))

ENVELOPE = {
    "v": Integral,
    "type": str,
    "stream": str,
    "run": str,
    "seq": Integral,
    "sample": Integral,
    "t": Real,
    "time": str,
}
OF_THE_ENGINE = {
    "alarm": {"kind": str, "active": bool},
    "vitals": {
        "hr_bpm": MAYBE,
        "rmssd_ms": MAYBE,
        "sdnn_ms": MAYBE,
        "pnn50_pct": MAYBE,
        "pvc_per_min": MAYBE,
        "st_mv": MAYBE,
        "quality": str,
    },
    "template": {
        "waveform": list,
        "fs": Real,
        "r_index": Integral,
        "beats": Integral,
        "method": str,
        "st_mv": MAYBE,
        "qrs_ms": MAYBE,
    },
}
PUBLISHED = {
    **OF_THE_ENGINE,
    "vitals": {**OF_THE_ENGINE["vitals"], "alarms": list, "link": dict, "dropped": dict},
    "beat": {
        "label": str,
        "rr_ms": MAYBE,
        "hr_bpm": MAYBE,
        "amplitude_mv": MAYBE,
        "form_factor": MAYBE,
        "confidence": MAYBE,
        "emitted": Integral,
    },
    "wave": {"samples": list, "fs": Real, "units": (str, type(None))},
    "status": {"status": str},
}
LINK = {
    "state": str,
    "battery_low": bool,
    "true_fs": Real,
    "packets": Integral,
    "lost_samples": Integral,
    "corrupt_packets": Integral,
    "reconnects": Integral,
}
ALARM_KINDS = [
    "asystole",
    "ventricular_fibrillation",
    "ventricular_run",
    "bigeminy",
    "bradycardia",
    "tachycardia",
    "lead_off",
    "no_data",
    "poor_signal",
]


def check_fields(event, fields):
    for name, kinds in fields.items():
        assert name in event, f"{name} has gone from {event}"
        assert isinstance(event[name], kinds), f"{name} is now {event[name]!r}"


def check_published(events, kind):
    """There are events of this type, and each is whole."""
    chosen = [event for event in events if event["type"] == kind]
    assert chosen, f"There is no {kind} event."
    for event in chosen:
        check_fields(event, ENVELOPE | PUBLISHED[kind])
        assert event["v"] == 1
        if kind == "vitals":
            check_fields(event["link"], LINK)
            assert event["link"]["state"] in ("connecting", "connected", "reconnecting", "ended")
    return chosen
