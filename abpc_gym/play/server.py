"""The playground's web server, which answers only this machine and only its own page."""

import asyncio
import contextlib
import json
import logging
import time
import webbrowser
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from tornado import httpserver, netutil, web, websocket

from abpc_gym.play import messages
from abpc_gym.play.tab import FRAME_SECONDS, Tab

LOOPBACK = "127.0.0.1"
_OWN_NAMES = r"(127\.0\.0\.1|localhost)$"
"""A request for any other host is refused, so a site that points its own name at this machine gets nothing."""
_STATIC = Path(__file__).parent / "static"
_LONGEST_COMMAND = 10_000
_TYPES = {".js": "text/javascript"}
"""Windows may list another type for scripts, which a browser would then refuse to run."""


class _Files(web.StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        self.set_header("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
        self.set_header("Cache-Control", "no-cache")

    def get_content_type(self) -> str:
        return _TYPES.get(Path(self.absolute_path or "").suffix) or super().get_content_type()


class _Socket(websocket.WebSocketHandler):
    """The connection of one tab. Tornado refuses one that comes from a page of another origin."""

    def initialize(self, worker: Executor) -> None:
        self._worker, self._tab = worker, Tab()
        self._commands: list[Any] = []
        self._serving: asyncio.Task[None] | None = None

    def open(self, *arguments: str, **keywords: str) -> None:
        self.set_nodelay(True)
        self._serving = asyncio.create_task(self._serve())

    def on_message(self, message: str | bytes) -> None:
        try:
            self._commands.append(json.loads(message))
        except (ValueError, RecursionError):
            self.write_message({"type": "error", "text": "A command must be JSON."})

    def on_close(self) -> None:
        if self._serving:
            self._serving.cancel()

    async def _serve(self) -> None:
        """Give the tab a turn for each frame. Waiting for each write keeps a slow page from piling frames up."""
        try:
            await self.write_message(messages.menu())
            due = time.monotonic()
            while True:
                if self._commands or self._tab.running:
                    commands, self._commands = self._commands, []
                    for answer in await asyncio.wrap_future(self._worker.submit(self._tab.turn, commands)):
                        await self.write_message(json.dumps(answer, allow_nan=False))
                due = max(due + FRAME_SECONDS, time.monotonic())
                await asyncio.sleep(due - time.monotonic())
        except websocket.WebSocketClosedError:
            return
        except Exception:  # a fault of ours ends this tab alone, and the page says so
            logging.getLogger("abpc_gym").exception("The playground failed.")
            self.close()


def application(worker: Executor) -> web.Application:
    """Return the page and its socket. All tabs' matches run in the ``worker``, so the server answers meanwhile."""
    routes: list[Any] = [
        ("/socket", _Socket, {"worker": worker}),
        ("/(.*)", _Files, {"path": str(_STATIC), "default_filename": "index.html"}),
    ]
    app = web.Application(websocket_max_message_size=_LONGEST_COMMAND)
    app.add_handlers(_OWN_NAMES, routes)
    return app


async def _listen(port: int, open_browser: bool) -> None:
    try:
        sockets = netutil.bind_sockets(port, LOOPBACK)
    except OSError as error:
        raise OSError(f"Cannot listen on port {port}: {error.strerror}. Give another with --port.") from None
    address = f"http://{LOOPBACK}:{sockets[0].getsockname()[1]}/"
    with ThreadPoolExecutor(1) as worker:  # one thread, since catching warnings is not safe in several
        httpserver.HTTPServer(application(worker)).add_sockets(sockets)
        print(f"The playground is at {address} Press Ctrl+C to stop it.", flush=True)
        if open_browser:
            asyncio.get_running_loop().run_in_executor(None, webbrowser.open, address)
        await asyncio.Event().wait()


def serve(port: int, open_browser: bool) -> None:
    """Serve the playground until Ctrl+C. The port 0 stands for any free one."""
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_listen(port, open_browser))
