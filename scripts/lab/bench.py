"""Measures Muster against its goals, and prints the median and the spread of each figure.

A missed goal is only reported. The run fails if any message, call or packet is not completed.
"""

import argparse
import sys
from pathlib import Path

import capacities
import comparisons
import nodes
import paths
from processes import LabError, open_lab

WORKS = {
    work.__name__.replace("_", "-"): work
    for work in (
        comparisons.messages,
        comparisons.calls,
        comparisons.speech,
        capacities.large_call,
        capacities.floor,
        capacities.reports,
        capacities.legs,
        capacities.users,
        paths.criteria,
        paths.scale,
        nodes.nodes,
        nodes.fail_over,
    )
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("muster", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("work", nargs="*", help=f"any of {', '.join(WORKS)}; all by default")
    parser.add_argument("--rounds", type=int, default=3, choices=range(1, 101), metavar="N")
    arguments = parser.parse_intermixed_args()
    for name in set(arguments.work) - set(WORKS):
        parser.error(f"{name} is none of {', '.join(WORKS)}")
    status = 0
    for name in arguments.work or WORKS:
        print(f"{name}: {WORKS[name].__doc__}", flush=True)
        try:
            with open_lab(arguments.muster) as lab:
                for figure in WORKS[name](lab, arguments.rounds):
                    print(figure, flush=True)
        except LabError as error:
            print(f"  FAILED: {error}", flush=True)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
