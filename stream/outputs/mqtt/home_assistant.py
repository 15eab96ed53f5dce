"""The discovery messages that make a stream appear in Home Assistant."""

import re
import zlib
from typing import Any

from stream.outputs.events import DEFAULT_PREFIX, to_json, topic_of
from stream.rhythm.limits import ALARM_KINDS
from stream.rhythm.priority import RANKS
from stream.rhythm.verdict import RHYTHMS

# Vitals come each second, so older ones mean that nothing is being measured.
EXPIRE_AFTER_S = 15
_MEASUREMENTS = {
    "hr_bpm": ("Heart rate", "bpm"),
    "rmssd_ms": ("HRV RMSSD", "ms"),
    "sdnn_ms": ("HRV SDNN", "ms"),
    "pnn50_pct": ("HRV pNN50", "%"),
    "pvc_per_min": ("PVCs", "/min"),
}


def _device_id(name: str) -> str:
    """Home Assistant takes fewer characters than a stream's name may have."""
    plain = re.sub(r"[^A-Za-z0-9_-]", "_", name)
    return f"ecg_{plain}" if plain == name else f"ecg_{plain}_{zlib.crc32(name.encode()):08x}"


def discovery(prefix: str, stream: str) -> dict[str, bytes]:
    """Payloads by topic. Every entity reads `vitals`, so none depends on a message it missed."""
    title = stream if prefix == DEFAULT_PREFIX else f"{prefix}/{stream}"
    device = _device_id(title)
    messages = {}

    def add(component: str, key: str, name: str, value: str, **extra: Any) -> None:
        config = {
            "name": name,
            "unique_id": f"{device}_{key}",
            "state_topic": topic_of(prefix, stream, "vitals"),
            "value_template": "{{ " + value + " }}",
            "expire_after": EXPIRE_AFTER_S,
            "availability_topic": topic_of(prefix, stream, "status"),
            "availability_template": "{{ value_json.status }}",
            "device": {"identifiers": [device], "name": f"ECG {title}", "model": "ecg-stream"},
            **extra,
        }
        messages[f"homeassistant/{component}/{device}_{key}/config"] = to_json(config).encode()

    for key, (name, unit) in _MEASUREMENTS.items():
        value = f"value_json.{key}"
        add("sensor", key, name, value, unit_of_measurement=unit, state_class="measurement")
    add("sensor", "quality", "Signal quality", "value_json.quality")
    rhythm = "value_json.rhythm | default(None)"
    add("sensor", "rhythm", "Rhythm", rhythm, device_class="enum", options=RHYTHMS)
    for kind in ALARM_KINDS:
        value = f"'ON' if '{kind}' in value_json.alarms else 'OFF'"
        add("binary_sensor", kind, RANKS[kind].title, value, device_class="problem")
    return messages
