"""The playground's web server, which answers only this machine and only its own page."""

import asyncio
import contextlib
import json
import os
import socket
import sys
import webbrowser
from pathlib import Path
from typing import Any

from tornado import httpserver, netutil, web, websocket

from abpc_gym._lifetime import ProcessTree
from abpc_gym.benchmark.workers import ONE_THREAD
from abpc_gym.play.menu import Menu

USUAL_PORT = 8642
"""A page that was left open finds a new server only on its old port, so this is tried first."""
LOOPBACK = "127.0.0.1"
_OWN_NAMES = r"(127\.0\.0\.1|localhost)$"
"""A request for any other host is refused, so a site that points its own name at this machine gets nothing."""
_STATIC = Path(__file__).parent / "static"
_LONGEST_COMMAND = 10_000
_LONGEST_MESSAGE = 4_000_000
_TYPES = {".js": "text/javascript"}
"""Windows may list another type for scripts, which a browser would then refuse to run."""


class _Files(web.StaticFileHandler):
    def set_extra_headers(self, path: str) -> None:
        self.set_header("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
        self.set_header("Cache-Control", "no-cache")

    def get_content_type(self) -> str:
        return _TYPES.get(Path(self.absolute_path or "").suffix) or super().get_content_type()


class _Socket(websocket.WebSocketHandler):
    """The connection of one tab, to a process of its own. Tornado refuses one from a page of another origin."""

    def initialize(self, choices: dict[str, Any]) -> None:
        self._choices = choices
        self._is_closed = asyncio.Event()

    async def open(self, *arguments: str, **keywords: str) -> None:
        self.set_nodelay(True)
        self._child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "abpc_gym.play.tab_worker", json.dumps(self._choices), str(os.getpid())),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            limit=_LONGEST_MESSAGE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # out of the reach of Ctrl+C
        )
        self._serving = asyncio.create_task(self._serve(ProcessTree(self._child.pid)))

    def on_message(self, message: str | bytes) -> None:
        assert self._child.stdin
        try:
            line = json.dumps(json.loads(message))
        except (ValueError, RecursionError):
            self.write_message({"type": "error", "text": "A command must be JSON."})
        else:
            if self._child.returncode is None:
                self._child.stdin.write(f"{line}\n".encode())

    def on_close(self) -> None:
        self._is_closed.set()

    async def _serve(self, tree: ProcessTree) -> None:
        """Keep the tab's process for as long as the page is open, and the server runs."""
        relay = asyncio.create_task(self._relay())
        try:
            await self._is_closed.wait()
        finally:
            relay.cancel()
            tree.kill()
            await asyncio.wait([relay])
            await self._child.communicate()

    async def _relay(self) -> None:
        """Pass its messages on. Waiting for each write keeps a slow page from piling frames up."""
        assert self._child.stdout
        with contextlib.suppress(websocket.WebSocketClosedError):
            async for line in self._child.stdout:
                await self.write_message(line.decode())
            await self.write_message({"type": "crash"})


def application(choices: dict[str, Any]) -> web.Application:
    """Return the page and its socket. ``choices`` are the arguments of each tab's `Menu`."""
    routes: list[Any] = [
        ("/socket", _Socket, {"choices": choices}),
        ("/(.*)", _Files, {"path": str(_STATIC), "default_filename": "index.html"}),
    ]
    app = web.Application(websocket_max_message_size=_LONGEST_COMMAND)
    app.add_handlers(_OWN_NAMES, routes)
    return app


def _bind(port: int | None) -> list[socket.socket]:
    try:
        return netutil.bind_sockets(USUAL_PORT if port is None else port, LOOPBACK)
    except OSError as error:
        if port is None:
            return _bind(0)
        raise OSError(f"Cannot listen on port {port}: {error.strerror}. Give another with --port.") from None


async def _listen(choices: dict[str, Any], port: int | None, open_browser: bool) -> None:
    sockets = _bind(port)
    address = f"http://{LOOPBACK}:{sockets[0].getsockname()[1]}/"
    httpserver.HTTPServer(application(choices)).add_sockets(sockets)
    print(f"The playground is at {address} Press Ctrl+C to stop it.", flush=True)
    if open_browser:
        asyncio.get_running_loop().run_in_executor(None, webbrowser.open, address)
    await asyncio.Event().wait()


def serve(port: int | None, open_browser: bool, **choices: Any) -> None:
    """Serve the playground until Ctrl+C. The port 0 stands for any free one. The rest goes to `Menu`."""
    Menu(**choices)  # a wrong name is refused here, in the terminal
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(_listen(choices, port, open_browser))
