"""The goals that the criterion benchmarks measure, without sockets."""

import re
import subprocess
from collections.abc import Iterator

from figures import Figure
from processes import Lab

# What grows tenfold, and the benchmark of the operation that must not get dearer.
GROWTH = {
    "users: a message to 10": "scale/users",
    "groups: a call to 10": "scale/groups",
    "members: a leg of a call": "scale/members",
    "watches: a location report": "scale/watches",
}


def measure(which: str) -> dict[str, float]:
    """The median of each benchmark whose name has `which` in it, in nanoseconds."""
    command = ["cargo", "bench", "--quiet", "--locked", "--workspace", "--bench=paths", "--", which]
    done = subprocess.run(
        [*command, "--output-format=bencher"], check=True, stdout=subprocess.PIPE, text=True
    )
    lines = re.findall(r"test (\S+) \.\.\. bench:\s+([\d,]+) ns", done.stdout)
    return {name: float(time.replace(",", "")) for name, time in lines}


def criteria(_: Lab, rounds: int) -> Iterator[Figure]:
    """Criteria that 1,000 of 1,000,000 bound users meet"""
    runs = [measure("criteria/") for _ in range(rounds)]
    for name in runs[0]:
        yield Figure(name.split("/")[1], "ms", [run[name] / 1e6 for run in runs], at_most=2)


def scale(_: Lab, rounds: int) -> Iterator[Figure]:
    """The cost of an operation with ten times as many"""
    runs = [measure("scale/") for _ in range(rounds)]
    for title, name in GROWTH.items():
        ratios = [run[f"{name}/tenfold"] / run[f"{name}/base"] for run in runs]
        yield Figure(title, "x", ratios, at_most=1.5)
