"""What several nodes cost, and how soon they make up for one that dies."""

import os
import random
import re
import signal
import time
from collections.abc import Iterator
from pathlib import Path

from comparisons import UDP_LIMIT, WARM_UP_ROUNDS, Contender, muster
from figures import Figure
from processes import Lab, LabError, Process, free_address

ROOT = Path(__file__).resolve().parents[2]
# What each cost is counted by, and the work.
WORK = [("message leg", "--messages=200"), ("call leg", "--calls=90"), ("report", "--reports=2000")]


def nodes(lab: Lab, rounds: int) -> Iterator[Figure]:
    """CPU of one of two nodes that gets all the work, of the other, and of PostgreSQL"""
    lab.folder.chmod(0o711)
    folder = lab.folder / "database"
    folder.mkdir()
    database = lab.start("database", [str(ROOT / "scripts/postgres"), str(folder)])
    database.wait_for("ready to accept connections")
    url, address = f"postgres://muster@/postgres?host={folder}", free_address()
    keys = f"sip.udp_limit = {UDP_LIMIT}\n" + lab.users("a.example")
    busy, idle = (lab.serve("a.example", at, keys, url) for at in (address, free_address()))
    for unit, work in WORK:
        single = muster(lab, [], work, "--hold=1s")
        parts = [Contender(lab, it, address, work, "--hold=1s") for it in (busy, idle, database)]
        for _ in range(WARM_UP_ROUNDS + rounds):
            single.play()
            parts[0].play(parts[1:])
        alone = single.figure(f"{unit}: a single server", rounds)
        names = (f"{unit}: {name}" for name in ("the node", "the other node", "PostgreSQL"))
        figures = [part.figure(name, rounds) for part, name in zip(parts, names, strict=True)]
        yield from (alone, *figures, figures[0].over(alone, f"{unit}: node / single server"))
        single.server.stop()


def fail_over(lab: Lab, rounds: int) -> Iterator[Figure]:
    """From kill -9 of a node of sip-profiles/cluster, with a call on it"""
    samples = [kill_a_node(lab) for _ in range(rounds)]
    for name in samples[0]:
        yield Figure(name, "s", [sample[name] for sample in samples], at_most=5)


def kill_a_node(lab: Lab) -> dict[str, float]:
    net = f"127.{random.randrange(1, 255)}.{random.randrange(255)}"
    sip, admin, database = (free_address().split(":")[1] for _ in range(3))
    settings = [f"NET={net}", f"SIP_PORT={sip}", f"ADMIN_PORT={admin}", f"DATABASE_PORT={database}"]
    script = str(ROOT / "sip-profiles/cluster/start")
    profile = lab.start("cluster", ["env", f"MUSTER={lab.muster}", *settings, script])
    profile.wait_for("ready:")

    def client(user: str, *commands: str) -> Process:
        options = [f"--server={net}.21:{sip}", "--bind=127.0.0.1"]
        lines = [f"--command={command}" for command in commands]
        return lab.run(user, "client", f"{user}@a.example", *options, *lines)

    ben = client("ben", "wait joined", "wait ended", "wait joined", "sleep 10s")
    ben.wait_for("registered")
    client("ann", "call ben@a.example", "wait ended").wait_for("joined")
    # The moment in the beats of the nodes and in the probes of the dispatcher is left to chance.
    time.sleep(1 + random.random())
    log = profile.out.read_text() + profile.log.read_text()
    node = int(re.findall(r"muster-a(\d) .* MCPTT call", log)[0])
    os.kill(int(re.findall(r"process (\d+)", log)[node - 1]), signal.SIGKILL)

    # The dispatcher sends a user to the same node each time, so these try the dead one first.
    start = time.monotonic()
    times: dict[str, float] = {}
    awaited = {
        "the dispatcher leaves it out": (profile, "is down"),
        "the members of its call have their BYE": (ben, "ended"),
        "a client begun then has sent a message": (client("ann", "send ben@a.example Hi"), "sent"),
        "a client begun then is in a call": (client("ann", "call ben@a.example"), "joined"),
    }
    while len(times) < len(awaited):
        for name, (process, text) in awaited.items():
            if name not in times and process.has_said(text):
                times[name] = time.monotonic() - start
        if time.monotonic() > start + 30:
            raise LabError(f"within 30 s, only this came about: {times}")
        time.sleep(0.02)
    ben.stop()
    profile.stop()
    return {name: times[name] for name in awaited}
