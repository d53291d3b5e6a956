"""The process of one tab. It reads a command from each line of its input, and writes a message on each line."""

import json
import os
import queue
import sys
import threading
import time
from collections.abc import Iterable
from typing import Any

from abpc_gym._lifetime import end_with_parent
from abpc_gym.control.supervision.status import IS_SILENCED
from abpc_gym.isolation.serving import take_standard_streams
from abpc_gym.play import messages
from abpc_gym.play.menu import Menu
from abpc_gym.play.tab import FRAME_SECONDS, Tab


def _collect(lines: Iterable[bytes], commands: queue.SimpleQueue[Any]) -> None:
    for line in lines:
        commands.put(json.loads(line))


def main(choices: dict[str, Any]) -> None:
    """Give a tab its turns until this process is stopped. ``choices`` are the arguments of its `Menu`."""
    lines, answers = take_standard_streams()
    commands: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_collect, args=(lines, commands), daemon=True).start()
    menu = Menu(**choices)
    tab = Tab(menu)
    print(json.dumps(messages.menu(menu)), file=answers)
    due = time.monotonic()
    while True:
        waiting = [] if tab.running else [commands.get()]
        waiting += [commands.get() for _ in range(commands.qsize())]
        for answer in tab.turn(waiting):
            print(json.dumps(answer, allow_nan=False), file=answers)
        now = time.monotonic()
        due = max(due + FRAME_SECONDS, now)
        time.sleep(due - now)


if __name__ == "__main__":
    end_with_parent(int(sys.argv[2]))
    sys.path.append(os.getcwd())  # for module:id
    IS_SILENCED.set(True)  # the page shows each controller's status
    main(json.loads(sys.argv[1]))
