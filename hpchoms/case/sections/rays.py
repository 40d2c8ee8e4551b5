"""[rays]: how the view factors of pores and enclosures are sampled."""

from hpchoms.case.sections.fields import Positive, Section, Whole


class Rays(Section):
    factor: Positive = 1.0  # on their number
    seed: Whole = 0
    longest: Positive | None = None  # the length at which a ray through pores is cut off
