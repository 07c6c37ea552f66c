"""What a benchmark finds, and how it is printed."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median


@dataclass(frozen=True)
class Figure:
    """One quantity, with a sample from each round."""

    name: str
    unit: str
    samples: Sequence[float]
    at_most: float | None = None
    at_least: float | None = None

    def over(self, other: "Figure", name: str, at_most: float | None = None) -> "Figure":
        """The ratio in each round, since only figures from the same moment can be compared."""
        ratios = [ours / theirs for ours, theirs in zip(self.samples, other.samples, strict=True)]
        return Figure(name, "x", ratios, at_most)

    def __str__(self) -> str:
        middle = median(self.samples)
        spread = f"{digits(min(self.samples))} to {digits(max(self.samples))}"
        spread = spread if len(self.samples) > 1 else ""
        line = f"  {self.name:46}{digits(middle):>9} {self.unit:5}{spread:>20}"
        if self.at_most is not None:
            return f"{line}  at most {self.at_most:g}: {verdict(middle <= self.at_most)}"
        if self.at_least is not None:
            return f"{line}  at least {self.at_least:g}: {verdict(middle >= self.at_least)}"
        return line.rstrip()


def digits(value: float) -> str:
    return f"{value:.3g}" if value < 999 else f"{value:,.0f}"


def verdict(is_met: bool) -> str:
    return "met" if is_met else "MISSED"
