"""Goals that Muster is held to by itself: latencies, rates and memory."""

import os
import re
import time
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from urllib.parse import quote

from comparisons import UDP_LIMIT
from figures import Figure
from primary import Primary
from processes import Lab, LabError, Process, free_address, partner

MILLION = ("--teams=100000", "--members=9")


def large_call(lab: Lab, rounds: int) -> Iterator[Figure]:
    """A call by criteria to 1,000 members, half of them in a partner system"""
    # By default INVITEs of this size take TCP, on which none is ever sent again.
    yield from large_call_by("TCP", 1300, lab, rounds)
    yield from large_call_by("UDP", UDP_LIMIT, lab, rounds)


def large_call_by(way: str, udp_limit: int, lab: Lab, rounds: int) -> Iterator[Figure]:
    a, b = free_address(), free_address()
    cast = ("--teams=1", "--members=1000", f"--partner=b.example={b}")

    def serve(domain: str, address: str, other: str, route: str) -> Process:
        keys = f"sip.udp_limit = {udp_limit}\n" + partner(other, route)
        return lab.serve(domain, address, keys + lab.users(domain, *cast))

    servers = [serve("a.example", a, "b.example", b), serve("b.example", b, "a.example", a)]

    def invites() -> float:
        name = 'muster_sip_requests_total{direction="sent",method="INVITE"}'
        return sum(server.metric(name) for server in servers)

    work = (f"--server={a}", f"--udp-limit={udp_limit}", *cast, "--calls=1", "--hold=2s")
    own, both, read, repeats = [], [], [], []
    for _ in range(rounds + 1):
        before = invites()
        load = lab.load(1, *work)
        read.append(load.completed(3)["calls"]["milliseconds"]["max"])
        # A partner's member takes one INVITE from each system.
        repeats.append(invites() - before - 1500)
        group = re.findall(r"group=(\S+)", servers[0].log.read_text())[-1]
        primary, other = (list(invitations(server, group)) for server in servers)
        own.append((max(primary) - min(primary)).total_seconds() * 1000)
        both.append((max(primary + other) - min(primary)).total_seconds() * 1000)
    yield Figure(f"{way}: the primary has queued its last INVITE", "ms", own[1:])
    yield Figure(f"{way}: the partner has queued its last", "ms", both[1:])
    yield Figure(f"{way}: the generator has read it", "ms", read[1:], at_most=50)
    yield Figure(f"{way}: INVITEs that were sent again", "", repeats[1:], at_most=0)


def invitations(server: Process, group: str) -> Iterator[datetime]:
    """When each INVITE of a group came or was queued for its socket, by the server's trace."""
    path = f"/api/v1/groups/{quote(group, safe='')}/trace?limit=1000"
    page = server.get_json(path)
    while True:
        invites = (item for item in page["items"] if item["summary"].startswith("INVITE"))
        yield from (datetime.fromisoformat(item["at"]) for item in invites)
        if page["next"] is None:
            return
        page = server.get_json(f"{path}&cursor={page['next']}")


def floor(lab: Lab, rounds: int) -> Iterator[Figure]:
    """Floor request to grant, while 200 calls of 10 talk"""
    address, cast = free_address(), ("--teams=200", "--members=9")
    lab.serve("a.example", address, lab.users("a.example", *cast))
    work = (f"--server={address}", *cast, "--calls=200", "--hold=12s", "--talk")
    results = []
    for _ in range(rounds):
        load = lab.load(1, *work)
        # The listeners are not being measured, so they must keep no core from those who are.
        os.sched_setscheduler(int(load.thread("ears").name), os.SCHED_IDLE, os.sched_param(0))
        results.append(load.completed(13))
    times = [result["floor_requests"]["milliseconds"] for result in results]
    yield Figure("median", "ms", [each["median"] for each in times])
    yield Figure("99th percentile", "ms", [each["p99"] for each in times], at_most=2)


def reports(lab: Lab, rounds: int) -> Iterator[Figure]:
    """Location reports through SIP: 100,000 users, 10,000 standing criteria, 8,000 a second"""
    address, cast = free_address(), ("--teams=10000", "--members=9")
    with Primary(address) as primary:
        keys = partner("b.example", primary.address)
        server = lab.serve("a.example", address, keys + lab.users("a.example", *cast))
        # One circle for each team, on a grid over the square in which the users walk.
        places = ((53.5 + team // 100 / 1000, 9.9 + team % 100 / 1000) for team in range(10_000))
        primary.ask(
            f"team=load-{team},circle={latitude:.3f} {longitude:.3f} 500"
            for team, (latitude, longitude) in enumerate(places)
        )
        # The first 35 s give every user a place, and fill the table of transactions.
        warm_up, window = 35, 5
        seconds = warm_up + rounds * window + 1
        load = lab.load(seconds, f"--server={address}", *cast, "--reports=8000")
        name, marks = 'muster_sip_requests_total{direction="received",method="MESSAGE"}', []
        for pause in [warm_up] + [window] * rounds:
            time.sleep(pause)
            marks.append((server.metric(name), server.cpu_seconds()))
        load.completed(0)
        if primary.notifications == 0:
            raise LabError("no report changed who meets any criteria")
    rates = [(b[0] - a[0]) / (b[1] - a[1]) for a, b in pairwise(marks)]
    yield Figure("reports for each second of CPU, all threads", "", rates, at_least=30_000)


def legs(lab: Lab, rounds: int) -> Iterator[Figure]:
    """Memory for 22,000 call legs, their unfinished transactions included"""
    address, cast, sizes = free_address(), ("--teams=2000",), []
    for _ in range(rounds):
        # The traces have a limit of their own, whatever the number of calls.
        keys = "trace.enabled = false\n" + lab.users("a.example", *cast)
        server = lab.serve("a.example", address, keys)
        load = lab.load(4, f"--server={address}", *cast, "--calls=500", "--hold=6s")
        before = server.resident_mib()
        time.sleep(5.5)
        sizes.append((server.resident_mib() - before) * 1024 / 22_000)
        load.completed(10)
        server.stop()
    yield Figure("for each leg", "KiB", sizes, at_most=8)


def users(lab: Lab, rounds: int) -> Iterator[Figure]:
    """A million users from a CSV file, all with a binding in the store"""
    rows = (
        f"load-{team}-{n}@a.example,load-{team}\n" for team in range(100_000) for n in range(10)
    )
    (lab.folder / "users.csv").write_text("id,team\n" + "".join(rows))
    address = free_address()
    first = lab.serve("a.example", address, "files.users = 'users.csv'\n")
    load = lab.run("load", "load", f"--server={address}", *MILLION, "--reports=1", "--duration=1h")
    load.wait_for("registered", patience=600)
    load.stop()
    first.stop()
    times, sizes = [], []
    for _ in range(rounds):
        start = time.monotonic()
        server = lab.start("again", first.command)
        server.wait_for("serving")
        registered = server.get_json("/api/v1/status")["registered"]
        times.append(time.monotonic() - start)
        sizes.append(server.resident_mib() * 1024 / registered)
        server.stop()
        if registered != 1_000_000:
            raise LabError(f"only {registered} users are bound after a restart")
    yield Figure("until the server answers", "s", times, at_most=10)
    yield Figure("the whole process, for each bound user", "KiB", sizes, at_most=1)
