"""The units in which images state their spacing. Only proportions count, so they matter where the axes' differ."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from hpchoms.arrays import Array

# What programs call a voxel's size, where no standard does.
SPACING_WORDS = re.compile(r"(?i)spacing|(voxel|pixel|element|physical)[ _]?(size|width|height|depth)|resolution")
_METRES = {
    "pm|picomet(er|re)": 1e-12,
    "a|å|angstroe?m|ångström": 1e-10,
    "nm|nanomet(er|re)": 1e-9,
    "[uμ]m|micron|micromet(er|re)": 1e-6,
    "thou|mil": 25.4e-6,
    "mm|millimet(er|re)": 1e-3,
    "cm|centimet(er|re)": 1e-2,
    "in|inch(es)?": 0.0254,
    "dm|decimet(er|re)": 0.1,
    "m|met(er|re)": 1.0,
}


def unit_factors(units: Sequence[str]) -> tuple[Array, str]:
    """What brings lengths in these units to the first one's; and a `StoredImage.doubt` if that is not known."""
    # ImageJ writes what is not ASCII as \u00B5.
    words = [re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit)) for unit in units]
    words = [unicodedata.normalize("NFKC", word).strip().lower() for word in words]
    sizes = [next((size for name, size in _METRES.items() if re.fullmatch(f"({name})s?", word)), 0) for word in words]
    if all(sizes):
        return np.divide(sizes, sizes[0]), ""
    doubt = f"states its spacing in the units {', '.join(map(repr, words))}, which are taken as one"
    return np.ones(len(units)), doubt if len(set(words)) > 1 else ""
