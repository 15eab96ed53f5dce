"""What the manual assumes that its reader has: files, sensors, gateways and a broker."""

import asyncio
import multiprocessing
import threading
from contextlib import contextmanager
from itertools import cycle

import edfio
import numpy as np
import pandas as pd
import wfdb

from drivers.emulator import Emulator
from drivers.synthetic import demo_patient, synthesize
from scripts.rig.processes import HOST, Publisher, as_nrf51, wait_for
from stream import analyze

FS = 250
GATEWAY_TOPICS = ("gateway/bed1", "ward/east/bed1", "ward/west/bed1")
PATIENCE_S = 600  # enough to compile kernels on a loaded machine


def write_files(folder):
    # `evaluate` leaves the first five minutes unscored.
    ecg = synthesize(320, FS, labels="NNNNNNNV")
    mv, minute = ecg.samples, ecg.samples[: 60 * FS]
    for name in ("data/mitdb", "results", "recordings"):
        (folder / name).mkdir(parents=True)

    def record(path, samples, marks):
        form = {"p_signal": samples[:, None], "fmt": ["16"], "write_dir": path.parent}
        wfdb.wrsamp(path.name, FS, ["mV"], ["ECG"], **form)
        inside = ecg.beats < len(samples)
        for extension, place in marks.items():
            beats = ecg.beats[inside], list(ecg.labels[inside])
            wfdb.wrann(path.name, extension, *beats, fs=FS, write_dir=place)

    record(folder / "night", minute, {"qrs": folder})
    record(folder / "data/mitdb/119", mv, {"atr": folder / "data/mitdb", "qrs": folder / "results"})
    edf = edfio.Edf([edfio.EdfSignal(minute, FS, label="ECG", physical_dimension="mV")])
    for name in ("night.edf", "recordings/night.edf"):
        edf.write(folder / name)
    table = pd.DataFrame({"time (s)": np.arange(len(minute)) / FS, "ECG (mV)": minute})
    table.to_csv(folder / "export.csv", index=False)
    pd.DataFrame(analyze(minute, FS).beats).to_csv(folder / "beats.csv")
    (folder / "capture.bin").write_bytes(b"".join(as_nrf51(minute)[0]))
    (folder / "my_sensor.py").write_text(f"print(*{minute.round(3).tolist()}, sep='\\n')")


@contextmanager
def sensor(protocol, tcp=False):
    """Yields the address of an emulated device."""
    # The rate of text lines is measured, so they must keep real time.
    options = {"speed": 1 if protocol == "text" else 8, "tcp": (HOST, 0) if tcp else None}
    emulator = Emulator(demo_patient(FS), FS, protocol=protocol, **options)
    ready, done = threading.Event(), threading.Event()

    async def serve():
        async with emulator:
            ready.set()
            await asyncio.to_thread(done.wait)

    with _in_thread(lambda: asyncio.run(serve()), done):
        wait_for(ready.is_set)
        yield emulator.address


@contextmanager
def gateways(port):
    packets, done = as_nrf51(synthesize(600, FS).samples)[0], threading.Event()

    def publish():
        publisher = Publisher(port)
        for start in cycle(range(0, len(packets), 10)):
            for topic in GATEWAY_TOPICS:
                publisher.publish(topic, b"".join(packets[start : start + 10]))
            if done.wait(0.1):
                return publisher.close()

    with _in_thread(publish, done):
        yield


@contextmanager
def _in_thread(work, done):
    thread = threading.Thread(target=work)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Forked:
    """A process that does one job of `forked.py`. It has the parts of `Popen` that tests use."""

    def __init__(self, folder, out, err, job, argument):
        from tests.docs import forked

        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload([forked.__name__])
        out.touch()
        err.touch()
        self._process = context.Process(target=forked.enter, args=(folder, out, err, job, argument))
        self._process.start()
        self.terminate = self._process.terminate

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout):
        self._process.join(timeout)
        return self.poll()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.join()
