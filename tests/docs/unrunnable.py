"""The commands of the manual that a test cannot run, as patterns. All others are run."""

import re

UNRUNNABLE = {
    "needs Bluetooth hardware": [r"ecg-stream devices", r'ecg-stream monitor "ble://Polar H10"'],
    "needs another host, or opens a port to other hosts": [
        r"ecg-stream monitor .*@broker\.example\.org.*",
        r"export ECG_MQTT_PASSWORD=\.\.\.",
        r"ecg-stream analyze .* --cluster tcp://192\.168\.1\.20:8786 .*",
        r"dask (scheduler|worker) .*192\.168\.1\.20.*",
        r"ecg-stream demo --web-host 0\.0\.0\.0",
    ],
    "needs PhysioNet": [r"python scripts/fetch_data\.py .*"],
    "takes minutes": [
        r"python -m scripts\.(fit|reproduce|(score|bench|rig)\.\w+)( .*)?",
        # tests/pipeline/test_catch_up.py kills a worker and starts it again.
        r"east=\$!",
        r"sleep 30; kill -9 \$east; sleep 30",
    ],
    "installs something, or runs these tests": [
        r"python3 -m venv \.venv",
        r"source \.venv/bin/activate",
        r"pip install .*",
        r"(\w+=.* )?python3 scripts/(run|test)\.py( .*)?",
        r"\.ci/run",
        r"sudo systemctl enable --now ecg-stream",
    ],
}
PATTERNS = [pattern for patterns in UNRUNNABLE.values() for pattern in patterns]


def is_runnable(command):
    return not any(re.fullmatch(pattern, command) for pattern in PATTERNS)
