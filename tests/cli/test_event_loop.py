import asyncio
import select
import socket

from stream.cli import event_loop


def test_the_loop_for_windows_serves_more_sockets_than_select_takes(monkeypatch, stack):
    real_select = select.select

    def small_select(readers, writers, errors, timeout):
        assert max(len(readers), len(writers)) <= 4
        return real_select(readers, writers, errors, timeout)

    monkeypatch.setattr(event_loop, "GROUP", 4)
    monkeypatch.setattr(select, "select", small_select)
    pairs = [[stack.enter_context(end) for end in socket.socketpair()] for _ in range(15)]

    async def main():
        loop = asyncio.get_running_loop()
        for near, _ in pairs:
            near.setblocking(False)
        reads = [asyncio.create_task(loop.sock_recv(near, 1)) for near, _ in pairs]
        for number, (_, far) in enumerate(pairs):
            await asyncio.to_thread(far.send, bytes([number]))
            assert await asyncio.wait_for(reads[number], 60) == bytes([number])

    selector = event_loop.GroupedSelector()
    with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner:
        runner.run(main())
