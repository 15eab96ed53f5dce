"""The private parts of Numba, aiomqtt and paho that the product leans on.

A library may change these in any release, and most would then fail in silence: an override is no
longer called, or an attribute is set that nothing reads. If a test here fails after an upgrade,
mend the code that it names before raising the ceiling in `pyproject.toml`.
"""

import asyncio
import importlib.util
import re
import sys
import tomllib
from contextlib import asynccontextmanager
from pathlib import Path

import aiomqtt
import numpy as np
import pytest
from numba import njit
from numba.core.errors import TypingError
from packaging.requirements import Requirement

from drivers.transports.mqtt_broker import TlsFiles, parse_url
from drivers.transports.mqtt_client import Client
from stream.kernels.compile import CHECKED, kernel, packet_kernel, small_step, step
from stream.kernels.lanes import load, store

PATIENCE_S = 60
CONNACKS = {4: b"\x20\x02\x00\x00", 5: b"\x20\x03\x00\x00\x00"}
DISCONNECT = b"\xe0\x00"
# QoS 0, on the topic "t", with the payload "hi".
PUBLISH = b"\x30\x05\x00\x01thi"


@pytest.mark.parametrize("name", ["numba", "aiomqtt", "paho-mqtt"])
def test_the_library_has_a_ceiling(name):
    settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
    (wanted,) = (r for r in map(Requirement, settings["project"]["dependencies"]) if r.name == name)
    assert "<" in {bound.operator for bound in wanted.specifier}


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """A module in a file of its own, so that Numba has nothing cached for it."""
    (tmp_path / "sample.py").write_text(
        "import numpy as np\ndef double(x): return 2 * x\ndef allocate(n): return np.zeros(n)\n"
    )
    spec = importlib.util.spec_from_file_location("sample", tmp_path / "sample.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    monkeypatch.setitem(sys.modules, "sample", module)
    return module


def is_loaded_from_disk(compiled):
    assert compiled(21) == 42
    return bool(compiled.stats.cache_hits)


@pytest.mark.skipif(CHECKED, reason="checked kernels are not cached")
def test_numba_judges_its_cache_by_the_stamp_that_kernel_sets(sample):
    """Otherwise a kernel would keep running the old code of a step from another file."""
    own = njit(cache=True)(sample.double)._cache._cache_file._source_stamp
    assert kernel(sample.double)._cache._cache_file._source_stamp != own

    assert not is_loaded_from_disk(kernel(sample.double))
    assert is_loaded_from_disk(kernel(sample.double))
    after_an_edit = kernel(sample.double)
    after_an_edit._cache._cache_file._source_stamp = "the digest of other sources"
    assert not is_loaded_from_disk(after_an_edit)


@pytest.mark.parametrize("decorator", [packet_kernel, step], ids=["packet_kernel", "step"])
def test_numba_leaves_out_reference_counting(sample, decorator):
    """`_nrt=False`. Code without it cannot allocate."""
    njit(sample.allocate).compile("(int64,)")
    with pytest.raises(TypingError, match="zeros"):
        decorator(sample.allocate).compile("(int64,)")


def code_of(compiled):
    compiled.compile("(int64,)")
    return compiled.inspect_llvm(compiled.signatures[0])


@pytest.mark.parametrize("wrapper", ["cpython", "@cfunc."])
def test_numba_leaves_out_the_wrappers_of_a_step(sample, wrapper):
    """`no_cpython_wrapper` and `no_cfunc_wrapper`."""
    assert wrapper in code_of(njit(sample.double))
    assert wrapper not in code_of(step(sample.double))


def test_numba_forces_a_small_step_inline(sample):
    assert "alwaysinline" in code_of(small_step(sample.double))
    assert "alwaysinline" not in code_of(step(sample.double))


def test_numba_compiles_a_step_once_and_only_as_part_of_its_kernel():
    """`linking.py`. Otherwise the first compile takes much longer."""

    @step
    def pick(values, at):
        return values[at]

    @njit
    def run(state):
        return pick(state[0].short, 1) + pick(state[0].long, 2)

    state = np.array([([1, 2], [10, 20, 30])], [("short", "f8", 2), ("long", "f8", 3)])
    assert run(state) == 32
    (compiled,) = pick.overloads.values()
    assert "alloca" in compiled.library.get_llvm_str()  # which any optimising removes
    assert not compiled.library.codegen._engine.is_symbol_defined(compiled.fndesc.mangled_name)


def test_lanes_become_llvm_vectors():
    """They are built from `numba.core` and llvmlite."""

    @njit
    def square(values, out):
        lanes = load(values, 1, 8)
        store(out, 2, lanes * lanes)

    values, out = np.arange(10, dtype=np.float32), np.zeros(11, np.float32)
    square(values, out)
    assert list(out) == [0, 0, 1, 4, 9, 16, 25, 36, 49, 64, 0]
    assert re.search(r"fmul.* <8 x float>", square.inspect_llvm(square.signatures[0]))


@asynccontextmanager
async def connected(on_message=None, version=aiomqtt.ProtocolVersion.V311):
    """Yields a `Client`, and the reader and writer of the broker's end."""
    ends = asyncio.Queue()
    server = await asyncio.start_server(lambda *end: ends.put_nowait(end), "127.0.0.1", 0)
    async with server, asyncio.timeout(PATIENCE_S):
        broker, _ = parse_url(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}", TlsFiles())
        client = Client(broker, on_message, version=version)
        connecting = asyncio.create_task(client.connect())
        reader, writer = await ends.get()
        try:
            _, length = await reader.readexactly(2)
            await reader.readexactly(length)
            writer.write(CONNACKS[version])
            await connecting
            yield client, reader, writer
        finally:
            writer.close()
            client.hang_up(say_goodbye=False)


async def test_aiomqtt_has_what_the_client_overrides():
    async with connected() as (client, _, _):
        for name in ("on_socket_open", "on_socket_close", "on_connect", "on_disconnect"):
            assert getattr(client._client, name).__func__ is getattr(Client, f"_{name}")
        assert client._loop is asyncio.get_running_loop()
        assert client._connected.done() and not client._disconnected.done()


async def test_paho_writes_and_reads_through_the_client():
    """`_packet_queue` and `_sock_recv`. `_mid_generate` keeps its numbers apart from ours."""
    received = asyncio.Queue()
    async with connected(lambda *message: received.put_nowait(message)) as (client, reader, writer):
        assert client.send("t", b"hi", qos=1) == 1
        subscribing = asyncio.create_task(client.subscribe("t"))
        assert await reader.readexactly(9) == b"\x32\x07\x00\x01t\x00\x01hi"
        assert await reader.readexactly(8) == b"\x82\x06\x00\x02\x00\x01t\x00"
        assert not client._client.want_write()
        writer.write(PUBLISH + b"\x90\x03\x00\x02\x00" + PUBLISH)
        assert await subscribing == [0]
        assert [await received.get(), await received.get()] == 2 * [("t", b"hi")]
        assert len(client.messages) == 0


@pytest.mark.parametrize(("say_goodbye", "last_bytes"), [(True, DISCONNECT), (False, b"")])
async def test_paho_closes_its_socket_at_once(say_goodbye, last_bytes):
    """`_sock_close`. A broker publishes the will only if no goodbye came."""
    async with connected() as (client, reader, _):
        client.hang_up(say_goodbye=say_goodbye)
        assert client._client.socket() is None
        assert await reader.read() == last_bytes


async def test_aiomqtt_tells_the_client_why_the_broker_left():
    """`_on_disconnect`."""
    async with connected(version=aiomqtt.ProtocolVersion.V5) as (client, _, writer):
        writer.write(b"\xe0\x06\x8b\x04\x1f\x00\x01x")
        await client.lost
        assert client.parting_words == "server shutting down"
