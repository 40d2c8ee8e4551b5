"""[[boundary]]: a condition on named parts of the surface."""

from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from hpchoms.case.messages import Refusal
from hpchoms.case.sections.fields import Section, Text, labels
from hpchoms.case.sections.quantities import Load, Power, SurfaceLaw, TemperatureLoad

SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")


class Convection(Section):
    """A flux of coefficient * (ambient - T) into the body."""

    coefficient: SurfaceLaw
    ambient: TemperatureLoad


class Radiation(Section):
    """A flux of emissivity * sigma * (ambient^4 - T^4) into the body, or an exchange within an `enclosure`."""

    emissivity: SurfaceLaw
    ambient: TemperatureLoad | None = None
    enclosure: Text | None = None

    @model_validator(mode="after")
    def _sees_something(self) -> Self:
        if self.ambient is None and self.enclosure is None:
            raise Refusal("is missing. Give it, or name the enclosure in which surfaces see each other.", "ambient")
        return self


class Boundary(Section):
    on: Annotated[tuple[str, ...], PlainValidator(lambda given: tuple(map(str, labels(given))))]
    temperature: TemperatureLoad | None = None
    flux: Load | None = None
    power: Power | None = None
    convection: Convection | None = None
    radiation: Radiation | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.given(("temperature", "flux", "power", "convection", "radiation")):
            raise Refusal("needs temperature, flux, power, convection or radiation. For insulation, write flux = 0.")
        self.at_most_one("flux", "power")
        for key in ("flux", "power", "convection", "radiation"):
            self.at_most_one("temperature", key)
        return self
