"""[time], [offline], [method], [accuracy] and [output]: how a case is solved and stored."""

from typing import Literal, Self

from pydantic import model_validator

from hpchoms.case import limits
from hpchoms.case.messages import Refusal
from hpchoms.case.sections.fields import Count, File, Flag, Number, Point, Positive, Section, Whole


class Time(Section):
    end: Positive
    step: Positive = 0.0  # left out: the run chooses it
    scheme: Literal["backward_euler", "bdf2"] = "backward_euler"
    adaptive: Flag = False
    tolerance: Positive = 0.05
    max_step: Positive | None = None
    follow_loads: Flag = False  # shorter steps at pulses; a run sets it where it chooses the step
    refine: Whole = 0  # how often every step is halved

    LATER_KEYS = ("step", "follow_loads", "refine")

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        key, longest = ("max_step", self.max_step) if self.adaptive else ("step", self.step)
        if self.refine and self.adaptive:
            raise Refusal("applies only to fixed steps. Lower time.tolerance instead.", "refine")
        longest = longest and longest / 2.0 ** min(self.refine, 1000)
        if longest and self.end / longest > limits.STEPS * (1 + 1e-12):
            raise Refusal(
                f"makes {self.end / longest:.3g} steps, over the limit of {limits.STEPS:,}. "
                f"Make it at least {self.end / limits.STEPS:g}, or end earlier.",
                key,
            )
        return self


class Temperatures(Section):
    min: Number
    max: Number
    count: Count

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max < self.min or (self.max == self.min and self.count > 1):
            raise Refusal(f"must be greater than min, which is {self.min:g}.", "max")
        if self.max > self.min and not 2 <= self.count <= limits.TEMPERATURES:
            raise Refusal(f"must be from 2 to {limits.TEMPERATURES:,}, not {self.count}.", "count")
        return self


class Offline(Section):
    temperatures: Temperatures | None = None
    tolerance: Positive = 2e-3
    ranks_per_cell: Count | None = None
    library: File | None = None


class Method(Section):
    preset: Literal["default", "paper"] = "default"
    nonlinear: Literal["picard", "newton"] | None = None
    relaxation: Positive | None = None
    tolerance: Positive = 0.01
    max_iterations: Count = 100
    cell_boundary: Literal["periodic", "dirichlet"] | None = None
    estimate_cells: Whole = 64
    wall_samples: Whole | None = None
    shells: Count | None = None

    @model_validator(mode="after")
    def _damps(self) -> Self:
        if self.relaxation is not None and self.relaxation > 1:
            raise Refusal(f"must be at most 1 (no damping), not {self.relaxation:g}.", "relaxation")
        return self


class Accuracy(Section):
    tolerance: Positive = 0.01
    refine: Flag = False
    estimate: Flag = True
    effort: Positive = 1.0
    direct: Flag = True

    LATER_KEYS = ("direct",)


class Output(Section):
    every: Count | None = None
    times: tuple[Number, ...] = ()
    probes: tuple[Point, ...] = ()
    checkpoint_every: Count | None = None
    micro: Flag | None = None
    pieces: Count | None = None
