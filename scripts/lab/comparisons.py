"""The same work for Muster, Kamailio and the bare loop, in turns. The measure is CPU time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from figures import Figure
from processes import Lab, LabError, Process, free_address, thread_seconds

CONFIGURATIONS = Path(__file__).resolve().parents[2] / "bench"
SECONDS = 5
# A transaction is freed 32 s after its end, so only from then on does a round bear all its costs.
WARM_UP_ROUNDS = 2
# Kamailio's baselines have no TCP, which requests of more than 1,300 bytes would take.
UDP_LIMIT = 65000


class Contender:
    """A server, and the `muster load` that gives it a round's work."""

    def __init__(self, lab: Lab, server: Process, address: str, *work: str) -> None:
        self.lab, self.server, self.work = lab, server, (f"--server={address}", *work)
        self.seconds: list[float] = []
        self.units: list[int] = []
        self.idle_since: float | None = None

    def play(self, helpers: Sequence["Contender"] = ()) -> None:
        """`helpers` get no work of their own, but are measured in the same round."""
        each = [self, *helpers]
        for one in each:
            one.rest()
        load = self.lab.load(SECONDS, f"--udp-limit={UDP_LIMIT}", *self.work)
        before = [one.server.cpu_seconds() for one in each]
        load.wait_for("the work is over")
        for one, start in zip(each, before, strict=True):
            one.seconds.append(one.server.cpu_seconds() - start)
        result = load.completed(SECONDS)
        calls = result["calls"]
        legs = result["messages"]["legs"] + calls["legs"] + calls["completed"]
        for one in each:
            one.idle_since = one.server.cpu_seconds()
            one.units.append(legs or result["reports"]["completed"])

    def rest(self) -> None:
        """What a server does between two rounds, such as freeing transactions, counts too."""
        if self.idle_since is not None:
            self.seconds[-1] += self.server.cpu_seconds() - self.idle_since
        self.idle_since = None

    def figure(self, name: str, rounds: int) -> Figure:
        self.rest()
        each = zip(self.seconds, self.units, strict=True)
        return Figure(name, "µs", [seconds / units * 1e6 for seconds, units in each][-rounds:])


def muster(lab: Lab, cast: Sequence[str], *work: str) -> Contender:
    address = free_address()
    keys = f"sip.udp_limit = {UDP_LIMIT}\n" + lab.users("a.example", *cast)
    return Contender(lab, lab.serve("a.example", address, keys), address, *cast, *work)


def kamailio(lab: Lab, configuration: str, *work: str) -> Contender:
    address, folder = free_address(), str(lab.folder)
    options = ["-DD", "-E", "-m", "2048", "-M", "32", "-x", "tlsf", "-Y", folder, "-w", folder]
    path = str(CONFIGURATIONS / configuration)
    server = lab.start("kamailio", ["kamailio", *options, "-f", path, "-l", f"udp:{address}"])
    port = f"0100007F:{int(address.split(':')[1]):04X} "
    server.wait_until("socket", lambda: port in Path("/proc/net/udp").read_text())
    return Contender(lab, server, address, *work)


def bare(lab: Lab, rate: int, copies: int, steps: Sequence[str]) -> float:
    """The CPU time in µs for one round of the steps."""
    program = str(Path(lab.muster).with_name("bare"))
    loop = lab.start("bare", [program, str(rate), str(SECONDS), str(copies), *steps])
    if loop.finish(SECONDS) != 0:
        raise LabError(f"the bare loop lost a datagram: {loop.log.read_text()}")
    return float(loop.out.read_text()) / (rate * SECONDS) * 1e6


def signalling(
    lab: Lab,
    rounds: int,
    contenders: tuple[Contender, Contender],
    loop: tuple[int, int, Sequence[str]],
) -> Iterator[Figure]:
    (rate, legs, steps), least = loop, []
    for _ in range(WARM_UP_ROUNDS + rounds):
        for contender in contenders:
            contender.play()
        least.append(bare(lab, rate, 10, steps) / legs)
    ours, theirs = contenders[0].figure("Muster", rounds), contenders[1].figure("Kamailio", rounds)
    floor = Figure("bare loop", "µs", least[-rounds:])
    yield from (ours, theirs, floor, ours.over(theirs, "Muster / Kamailio", at_most=0.5))
    yield floor.over(theirs, "bare loop / Kamailio")


def messages(lab: Lab, rounds: int) -> Iterator[Figure]:
    """CPU per delivered leg: 900 bytes of text to 10 recipients, 500 times a second"""
    work = "--messages=500"
    contenders = muster(lab, [], work), kamailio(lab, "kamailio-fan-out.cfg", work)
    return signalling(lab, rounds, contenders, (500, 10, ["2200:300"]))


def calls(lab: Lab, rounds: int) -> Iterator[Figure]:
    """CPU per leg: calls to 10 that last a second, 2,000 legs a second"""
    ours = muster(lab, [], "--calls=182", "--hold=1s")
    theirs = kamailio(lab, "kamailio-proxy.cfg", "--members=1", "--calls=1000", "--hold=1s")
    return signalling(lab, rounds, (ours, theirs), (182, 11, ["1900:900", "400", "400:300"]))


def speech(lab: Lab, rounds: int) -> Iterator[Figure]:
    """CPU per RTP packet sent: 24 calls with 50 listeners each, joining and floor included"""
    address, cast = free_address(), ("--teams=24", "--members=50")
    media = lab.serve("a.example", address, lab.users("a.example", *cast)).thread("media")
    ours, least = [], []
    for _ in range(rounds):
        before = thread_seconds(media)
        load = lab.load(1, f"--server={address}", *cast, "--calls=24", "--hold=10s", "--talk")
        heard = load.completed(11)["speech_packets"]["heard"]
        ours.append((thread_seconds(media) - before) / heard * 1e6)
        least.append(bare(lab, 1000, 50, ["73"]) / 50)
    figure, floor = Figure("Muster's media thread", "µs", ours), Figure("bare loop", "µs", least)
    yield from (figure, floor, figure.over(floor, "Muster / bare loop", at_most=1.3))
