"""Opens a recording for review, and serves its page."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from aiohttp import web

from drivers.errors import EcgError
from drivers.files import Recording
from drivers.files.marks import read_marks
from stream.analysis.batch import progress_bar
from stream.analysis.history import Historian
from stream.analysis.job import warm_up_once
from stream.analysis.recording import Excerpt, Settings
from stream.analysis.report.page import render
from stream.analysis.review import views
from stream.analysis.review.corrections import Store, find_file, places
from stream.analysis.review.printing import strip_page
from stream.analysis.review.session import NO_GROUP, Session
from stream.analysis.trace import Traces
from stream.outputs.web.excerpt import Wish
from stream.outputs.web.site import Site, posted, whole

log = logging.getLogger(__name__)

STATIC = Path(__file__).with_name("static")
# An hour on the screen, and some to spare.
LONGEST_EXCERPT_S = 2 * 3600
# The report and a strip carry their own style, and have no script.
_DOCUMENT_POLICY = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"


@contextmanager
def opened(name: str, recording: Recording, settings: Settings) -> Iterator[Session]:
    store = Store(recording)
    _say_where(recording.path, store)
    excerpt = Excerpt(recording, settings)
    warm_up_once(settings.methods)
    historian = Historian(excerpt.info, excerpt.true_fs)
    with ExitStack() as stack:
        try:
            traces = stack.enter_context(Traces())
            with progress_bar() as progress:
                task = progress.add_task(name, total=excerpt.expected_length)
                for step in excerpt.steps():
                    historian.add(*step)
                    traces.add(*step)
                    progress.update(task, completed=historian.length)
        except OSError as error:
            raise EcgError(
                f"Cannot keep the waveform in a temporary file: {error.strerror}. "
                "Set TMPDIR to a folder with room for 8 bytes a sample."
            ) from error
        if not historian.length:
            raise EcgError(f"{recording.path} holds no samples, so there is nothing to review.")
        marks = read_marks(recording.path)
        yield Session(name, historian.history(), traces, store, settings.limits, marks)


def _say_where(path: Path, store: Store) -> None:
    if store.has_others():
        log.info("%s has corrections of another lead or signal. They stay.", find_file(path))
    if (destination := store.destination()) == places(path)[0]:
        log.info("Corrections are saved at once in %s.", destination)
    else:
        log.warning(
            "%s cannot be written, so corrections are saved in %s. "
            "review and analyze --reviewed find them there.",
            places(path)[0],
            destination,
        )


class Routes:
    """No handler waits while it works, so each sees the session whole."""

    def __init__(self, session: Session) -> None:
        self._session = session

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/review", self._review),
            web.get("/excerpt", self._excerpt),
            web.get("/step", self._step),
            web.get("/strip", self._strip),
            web.get("/report", self._report),
            web.post("/correct", self._correct),
            web.post("/undo", self._undo),
            web.post("/redo", self._redo),
        ]

    async def _review(self, request: web.Request) -> web.Response:
        return web.json_response(views.whole(self._session))

    async def _excerpt(self, request: web.Request) -> web.Response:
        wish = Wish.of(request.query, LONGEST_EXCERPT_S * self._session.history.true_fs)
        return web.json_response(views.excerpt(self._session, wish))

    async def _step(self, request: web.Request) -> web.Response:
        query = request.query
        group = whole(query, "group") if "group" in query else NO_GROUP
        found = self._session.places(query.get("kind", ""), group)
        sample = whole(query, "sample") if "sample" in query else -1
        return web.json_response(views.step(found, sample, query.get("back") == "true"))

    async def _strip(self, request: web.Request) -> web.Response:
        start, stop = whole(request.query, "start"), whole(request.query, "stop")
        is_raw = request.query.get("trace") == "raw"
        return _document(strip_page(self._session, start, stop, is_raw))

    async def _report(self, request: web.Request) -> web.Response:
        session = self._session
        return _document(render(session.name, session.history, session.summary, session.traces))

    async def _correct(self, request: web.Request) -> web.Response:
        self._session.correct(await posted(request))
        return await self._review(request)

    async def _undo(self, request: web.Request) -> web.Response:
        await posted(request)
        self._session.undo()
        return await self._review(request)

    async def _redo(self, request: web.Request) -> web.Response:
        await posted(request)
        self._session.redo()
        return await self._review(request)


def _document(html: str) -> web.Response:
    body, headers = html.encode(errors="replace"), {"Content-Security-Policy": _DOCUMENT_POLICY}
    return web.Response(body=body, content_type="text/html", charset="utf-8", headers=headers)


def review_site(host: str, port: int, token: str | None, any_port: bool) -> Site:
    return Site("review page", host, port, token=token, any_port=any_port, folders=[STATIC])


async def serve(site: Site, session: Session) -> None:
    try:
        log.info("Review page: %s", await site.start(Routes(session).table()))
        log.info("Ctrl-C stops.")
        await asyncio.Event().wait()
    finally:
        await site.close()
