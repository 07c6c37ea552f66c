"""Mixed work on two partner systems, with a burst at three times capacity in the middle.

Passes if all ordinary work is completed before and after the burst, emergency calls and a running
call's speech are completed during it, and memory and file descriptors return to their level.
"""

import argparse
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from processes import Lab, LabError, Process, free_address, open_lab, partner

# By default messages are remembered for a day, and the partner's traces would still be filling
# their 32 MiB at the burst. Memory would have no level to return to.
SETTINGS = "short_data = { repeat_window = '1m', report_lifetime = '1m' }\ntrace.memory = 4194304\n"
PEOPLE = "[[user]]\nid = 'sip:ann@{0}'\n[[user]]\nid = 'sip:ben@{0}'\nattributes.role = 'medic'\n"
ORDINARY = ("--messages=20", "--calls=2", "--emergency-calls=0.2", "--reports=100")
KINDS = ("messages", "calls", "emergency_calls", "reports", "floor_requests")
ROUND_SECONDS = 55
BURST_SECONDS = 30
# Memory is back at its level if it is within this factor of it, and this much more.
MEMORY_FACTOR, MEMORY_MIB = 1.25, 8


@dataclass(frozen=True)
class Level:
    mib: float
    descriptors: int

    def __str__(self) -> str:
        return f"{self.mib:6.1f} MiB {self.descriptors:4} fds"


class Soak:
    def __init__(self, lab: Lab) -> None:
        self.lab = lab
        self.failures: list[str] = []
        self.primary, self.partner = free_address(), free_address()
        across = f"--partner=b.example={self.partner}"
        self.casts = {
            "usual": ("--teams=50", across),
            "flood": ("--teams=100",),
            "urgent": ("--teams=10", across),
            "steady": ("--teams=1",),
        }
        self.servers = [
            self.serve("a.example", self.primary, "b.example", self.partner),
            self.serve("b.example", self.partner, "a.example", self.primary),
        ]
        (lab.folder / "plan").write_bytes(os.urandom(2 << 20))
        (lab.folder / "downloads").mkdir()

    def serve(self, domain: str, address: str, other: str, route: str) -> Process:
        casts = [(f"--prefix={prefix}", *cast) for prefix, cast in self.casts.items()]
        here = [cast for cast in casts if domain == "a.example" or domain in cast[-1]]
        users = "".join(self.lab.users(domain, *cast) for cast in here)
        entry = partner(other, route)
        return self.lab.serve(domain, address, SETTINGS + entry + PEOPLE.format(domain) + users)

    def load(self, prefix: str, seconds: int, *work: str) -> Process:
        where = (f"--server={self.primary}", f"--prefix={prefix}", *self.casts[prefix])
        return self.lab.load(seconds, *where, *work)

    def check(self, holds: bool, promise: str) -> None:
        if not holds:
            self.failures.append(promise)
            print(f"FAILED: {promise}")

    def check_complete(self, process: Process, seconds: int, what: str) -> dict[str, Any]:
        result = process.result(seconds)
        self.check(process.child.returncode == 0, f"{what} is completed: {result}")
        return result

    def capacity(self) -> float:
        """The messages that the primary delivers for each second of its run loop's CPU."""
        rate, seconds = 200.0, 10
        # A server that is busy takes less for each, so the first figure is only a guide.
        for _ in range(2):
            process = self.load("flood", seconds, f"--messages={rate:.0f}", "--udp-limit=65000")
            before = self.servers[0].main_thread_seconds()
            completed = process.result(seconds)["messages"]["completed"]
            rate = completed / (self.servers[0].main_thread_seconds() - before)
        return rate

    def send_data(self) -> None:
        """A file and a large message over MSRP, to a user of the partner."""
        options = (f"--server={self.partner}", "--downloads=downloads")
        waits = ("-c", "wait received", "-c", "wait message")
        ben = self.lab.run("ben", "client", "ben@b.example", *options, *waits)
        ben.wait_for("registered")
        sends = ("-c", "send-file role=medic plan --mandatory", "-c", "send --large role=medic Go")
        ann = self.lab.run("ann", "client", "ann@a.example", f"--server={self.primary}", *sends)
        self.check([ann.finish(0), ben.finish(0)] == [0, 0], "the file and the message arrive")
        for path in (self.lab.folder / "downloads").iterdir():
            self.check(path.read_bytes() == (self.lab.folder / "plan").read_bytes(), "it is whole")
            path.unlink()

    def ordinary_round(self) -> str:
        process = self.load("usual", ROUND_SECONDS, *ORDINARY, "--hold=3s", "--talk")
        self.send_data()
        result = self.check_complete(process, ROUND_SECONDS, "ordinary work")
        return ", ".join(f"{result[kind]['completed']} {kind}" for kind in KINDS)

    def burst(self, capacity: float) -> str:
        steady = self.load("steady", 1, "--calls=1", f"--hold={BURST_SECONDS + 5}s", "--talk")
        urgent = self.load("urgent", BURST_SECONDS + 2, "--emergency-calls=2", "--hold=1s")
        rate = round(3 * capacity)
        flood = self.load("flood", BURST_SECONDS, f"--messages={rate}", "--udp-limit=65000")
        calls = self.check_complete(urgent, BURST_SECONDS, "every emergency call in the burst")
        speech = self.check_complete(steady, BURST_SECONDS, "the running call in the burst")
        result = flood.result(BURST_SECONDS)
        messages, emergencies = result["messages"], calls["emergency_calls"]
        offered = messages["started"] / result["seconds"]
        self.check(offered > 0.95 * rate, f"the burst reaches {rate} a second, not {offered:.0f}")
        self.check(list(messages["refused"]) == ["503"], f"the excess gets 503: {messages}")
        answered = messages["completed"] + sum(messages["refused"].values())
        self.check(answered == messages["started"], f"what is accepted is delivered: {messages}")
        return (
            f"BURST of {offered:.0f} messages a second: {messages['completed']} delivered, refused "
            f"{messages['refused']}; {emergencies['completed']} of {emergencies['started']} "
            f"emergency calls, in ms {emergencies['milliseconds']}; floor grants, in ms "
            f"{speech['floor_requests']['milliseconds']}"
        )

    def levels(self) -> list[Level]:
        return [Level(server.resident_mib(), server.descriptors()) for server in self.servers]

    def run(self, minutes: float, capacity: float) -> None:
        start, before = time.monotonic(), None
        while (elapsed := (time.monotonic() - start) / 60) < minutes:
            if before is None and elapsed >= 0.4 * minutes:
                before = self.levels()
                outcome = self.burst(capacity)
            else:
                outcome = self.ordinary_round()
            primary, partner = self.levels()
            print(f"minute {elapsed:4.1f}  primary {primary}  partner {partner}  {outcome}")
        self.check(before is not None, "the run is long enough for a burst")
        for level, now in zip(before or [], self.levels(), strict=False):
            limit = Level(MEMORY_FACTOR * level.mib + MEMORY_MIB, level.descriptors + 2)
            self.check(now.mib <= limit.mib, f"memory returns to {level}, not {now}")
            self.check(now.descriptors <= limit.descriptors, f"files return to {level}, not {now}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/soak", description=__doc__)
    parser.add_argument("muster", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--minutes", type=int, default=20, choices=range(3, 1441), metavar="N")
    arguments = parser.parse_args()
    try:
        # On servers of its own, since it would raise the level of their memory.
        with open_lab(arguments.muster) as lab:
            capacity = Soak(lab).capacity()
        print(f"capacity: {capacity:.0f} messages a second, each to 10")
        with open_lab(arguments.muster) as lab:
            soak = Soak(lab)
            soak.run(arguments.minutes, capacity)
    except LabError as error:
        print(f"FAILED: {error}")
        return 1
    print(f"{len(soak.failures)} checks failed" if soak.failures else "all checks passed")
    return 1 if soak.failures else 0


if __name__ == "__main__":
    sys.exit(main())
