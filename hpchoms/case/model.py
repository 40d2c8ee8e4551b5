"""The whole case, as users and later stages hold it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from hpchoms.case.keys import CaseKeys
from hpchoms.case.parameters import Parameters
from hpchoms.case.plain import plain
from hpchoms.case.validation.notes import notes
from hpchoms.case.validation.structure import require_part
from hpchoms.errors import InputError


@dataclass(frozen=True)
class Written:
    """A case as the user wrote it, from which a sweep makes others. It counts for nothing in comparing cases."""

    data: Mapping[str, Any] = field(default_factory=dict, compare=False)
    folder: Path = field(default=Path("."), compare=False)
    parameters: Parameters = field(default=Parameters({}), compare=False)


class Case(CaseKeys):
    """Made by `load_case` or `parse_case`. Its attributes are the keys of the case file."""

    _written: Written = Written()

    @property
    def parameters(self) -> dict[str, float]:
        """The values of [parameters]. All other keys hold numbers in place of their names."""
        return dict(self._written.parameters.values)

    def used_parameters(self) -> list[str]:
        return [name for name in self.parameters if name not in self._written.parameters.unused()]

    def require_part(self) -> None:
        """Raises InputError unless the case has all that a macro or direct solve needs."""
        require_part(self)

    def require_dimension(self, dim: int, path: Path) -> None:
        """Raises InputError unless a file with `dim` axes fits the rest of the case."""
        if self.dim not in (None, dim):
            rest = "domain.axisymmetric needs a section that" if self.axisymmetric else "the rest of the case"
            raise InputError(f"{path} is {dim}D, but {rest} is {self.dim}D.")

    def changed(self, **sections: Mapping[str, Any]) -> Self:
        """A copy with other values, unchecked, for some keys of its tables, as in time={"step": 0.1}."""
        tables = {name: getattr(self, name).model_copy(update=keys) for name, keys in sections.items()}
        return self.model_copy(update=tables)

    def unrefined(self) -> Self:
        """With the part's mesh as its file or Gmsh gives it."""
        return self.changed(domain={"refine": 0, "follow_loads": False})

    def resolved(self) -> dict[str, Any]:
        """Plain data with tables inlined and absolute paths, from which `parse_case` makes the same case."""
        return plain(self)

    def warnings(self) -> list[str]:
        """Notes on input that is valid but may not be what was meant."""
        unused = self._written.parameters.unused()
        return [*notes(self), *(f"parameters.{name}: is not used by any key." for name in unused)]
