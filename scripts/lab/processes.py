"""Servers and load generators on loopback, each in a process of its own."""

import http.client
import json
import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

PATIENCE = 60.0


class LabError(Exception):
    """Something that makes a measurement worthless."""


class Process:
    """A program whose output goes to files."""

    def __init__(self, command: Sequence[str], stem: Path) -> None:
        self.command = command
        self.out, self.log = stem.with_suffix(".out"), stem.with_suffix(".log")
        with self.out.open("wb") as out, self.log.open("wb") as log:
            self.child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=out, stderr=log, cwd=stem.parent
            )

    def wait_until(
        self, what: str, condition: Callable[[], bool], patience: float = PATIENCE
    ) -> None:
        deadline = time.monotonic() + patience
        while True:
            is_over = self.child.poll() is not None or time.monotonic() > deadline
            if condition():
                return
            if is_over:
                raise LabError(f"{self.log.stem}: no {what}: {self.log.read_text()[-2000:]}")
            time.sleep(0.005)

    def has_said(self, text: str) -> bool:
        return text in self.log.read_text() + self.out.read_text()

    def wait_for(self, text: str, patience: float = PATIENCE) -> None:
        self.wait_until(repr(text), lambda: self.has_said(text), patience)

    def finish(self, seconds: float) -> int:
        """The exit status of a program that should take about so long."""
        return self.child.wait(seconds + 2 * PATIENCE)

    def result(self, seconds: float) -> dict[str, Any]:
        """What `muster load --json` printed."""
        self.finish(seconds)
        if not self.out.read_text():
            raise LabError(f"{self.log.stem}: {self.log.read_text()}")
        result: dict[str, Any] = json.loads(self.out.read_text())
        return result

    def completed(self, seconds: float) -> dict[str, Any]:
        """The same, of a run that must have completed all its work."""
        result = self.result(seconds)
        if self.child.returncode != 0:
            raise LabError(f"work was not completed: {result}")
        return result

    def get(self, path: str) -> str:
        """A page of a server's admin port."""
        with self.log.open() as log:
            line = next(line for line in log if "serving" in line)
        connection = http.client.HTTPConnection(re.findall(r"admin=(\S+)", line)[0])
        with closing(connection):
            connection.request("GET", path)
            return connection.getresponse().read().decode()

    def get_json(self, path: str) -> dict[str, Any]:
        page: dict[str, Any] = json.loads(self.get(path))
        return page

    def metric(self, name: str) -> float:
        return float(self.get("/metrics").split(f"\n{name} ")[1].split()[0])

    def stop(self) -> None:
        self.child.terminate()
        try:
            self.child.wait(10)
        except subprocess.TimeoutExpired:
            self.child.kill()
            self.child.wait()

    def resident_mib(self) -> float:
        status = Path(f"/proc/{self.child.pid}/status").read_text()
        return int(status.split("VmRSS:")[1].split()[0]) / 1024

    def descriptors(self) -> int:
        return len(list(Path(f"/proc/{self.child.pid}/fd").iterdir()))

    def cpu_seconds(self) -> float:
        """The time that all its threads and child processes have spent on a CPU."""
        return cpu_seconds(self.child.pid)

    def main_thread_seconds(self) -> float:
        return thread_seconds(Path(f"/proc/{self.child.pid}"))

    def thread(self, name: str) -> Path:
        """The folder in /proc of the thread that is called so."""
        threads = Path(f"/proc/{self.child.pid}/task").iterdir()
        return next(thread for thread in threads if (thread / "comm").read_text() == f"{name}\n")


def thread_seconds(thread: Path) -> float:
    """The time that one thread has spent on a CPU, in the kernel or outside it."""
    return int((thread / "schedstat").read_text().split()[0]) / 1e9


def cpu_seconds(process: int) -> float:
    seconds = 0.0
    for thread in Path(f"/proc/{process}/task").iterdir():
        # One that ends meanwhile is left out.
        with suppress(FileNotFoundError, ProcessLookupError):
            seconds += thread_seconds(thread)
            seconds += sum(map(cpu_seconds, map(int, (thread / "children").read_text().split())))
    return seconds


class Lab:
    """A scratch folder, and the processes that end with it."""

    def __init__(self, muster: Path, folder: Path, stack: ExitStack) -> None:
        self.muster, self.folder, self.stack = str(muster.resolve()), folder, stack
        self.count = 0

    def start(self, name: str, command: Sequence[str]) -> Process:
        self.count += 1
        process = Process(command, self.folder / f"{self.count}-{name}")
        self.stack.callback(process.stop)
        return process

    def run(self, name: str, *arguments: str) -> Process:
        return self.start(name, [self.muster, *arguments])

    def load(self, seconds: int, *arguments: str) -> Process:
        """Starts a generator, and returns once its users are registered."""
        process = self.run("load", "load", "--json", f"--duration={seconds}s", *arguments)
        process.wait_for("registered")
        return process

    def users(self, domain: str, *cast: str) -> str:
        """The configuration of the users that `muster load` plays with these arguments."""
        command = [self.muster, "load", "--print-users", domain, *cast]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    def serve(self, domain: str, address: str, more: str, store: str = "") -> Process:
        """Starts a system, by default on SQLite. `more` begins with top-level keys."""
        path = self.folder / f"{self.count}-{domain}.toml"
        store = store or f"sqlite:{path.stem}.db"
        path.write_text(
            f"system.domain = '{domain}'\nsip.listen = ['udp:{address}', 'tcp:{address}']\n"
            f"admin.listen = '127.0.0.1:0'\nstore.url = '{store}'\n{more}"
        )
        server = self.run(domain.split(".")[0], "serve", "--config", str(path))
        server.wait_for("serving")
        return server


@contextmanager
def open_lab(muster: Path) -> Iterator[Lab]:
    with TemporaryDirectory(prefix="muster-") as folder, ExitStack() as stack:
        yield Lab(muster, Path(folder), stack)


def partner(domain: str, address: str) -> str:
    """The line of a configuration that names its one partner."""
    return f"partner = [{{ domain = '{domain}', route = 'sip:{address}' }}]\n"


def free_address() -> str:
    """An address that was free for UDP and TCP a moment ago."""
    for _ in range(100):
        with socket.socket() as stream, socket.socket(type=socket.SOCK_DGRAM) as datagrams:
            stream.bind(("127.0.0.1", 0))
            try:
                datagrams.bind(stream.getsockname())
            except OSError:
                continue
            return f"127.0.0.1:{stream.getsockname()[1]}"
    raise LabError("no free port")
