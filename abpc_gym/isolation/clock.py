"""The time that an agent's process takes, without the time for which other programs keep it from running."""

import contextlib
import time

import psutil

_TICK = 0.02
"""Processor time advances in ticks, which are at most this many seconds long."""
_SEARCH_INTERVAL = 0.5
"""The seconds between two searches for further processes, which take too long to make at each step."""
_IDLE = (psutil.STATUS_SLEEPING, psutil.STATUS_ZOMBIE)


class Clock:
    """Watches a process, and those that it starts from now on."""

    def __init__(self, pid: int) -> None:
        self._process = psutil.Process(pid)
        self._earlier_children = self._process.children(recursive=True)
        self._family = [self._process]
        self._used = {pid: _processor_time(self._process)}
        self._searched = self._read = time.monotonic()

    def work(self) -> float:
        """Return their processor time since the last call, but no more than has passed, so that threads are free."""
        now, work = time.monotonic(), 0.0
        with contextlib.suppress(psutil.Error):  # one has just ended
            if now - self._searched > _SEARCH_INTERVAL:
                self._searched, children = now, self._process.children(recursive=True)
                self._family[1:] = [child for child in children if child not in self._earlier_children]
            for process in self._family:
                used = _processor_time(process)
                work += used - self._used.get(process.pid, 0.0)
                self._used[process.pid] = used
        passed, self._read = now - self._read, now
        return min(work, passed + _TICK)

    def is_asleep(self) -> bool:
        """Say whether they all wait of their own accord, and not for a processor or a disk."""
        with contextlib.suppress(psutil.Error):
            return all(process.status() in _IDLE for process in self._family)
        return False


def _processor_time(process: psutil.Process) -> float:
    times = process.cpu_times()
    return times.user + times.system
