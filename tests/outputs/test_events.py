import json
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.outputs.events import iso_time, to_json


@given(st.integers(-(10**12), 4 * 10**12), st.floats(0.01, 0.99))
def test_a_time_is_given_to_its_millisecond(ms, fraction):
    wanted = datetime.fromtimestamp(ms // 1000, UTC).replace(microsecond=ms % 1000 * 1000)
    text = wanted.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    assert iso_time((ms + fraction) / 1000) == text


@pytest.mark.parametrize("value", ["bed", "病床", "bad\udcff", 1e-7, 2**70, np.float64(1.5), None])
def test_json_is_ascii_and_reads_back(value):
    text = to_json({"value": value})
    assert text.isascii()
    assert json.loads(text) == {"value": value}
