"""The kinds of value that keys take, told apart by the variables that they may use."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo

from hpchoms.case.expressions.value import Constant, Expression, Value
from hpchoms.case.messages import Refusal, shown
from hpchoms.case.parameters import substituted
from hpchoms.case.sections.fields import is_list, number

SPACE = ("x", "y", "z")


def parse_value(
    given: Any, info: ValidationInfo, allowed: tuple[str, ...], is_temperature: bool = False, usual: str | None = None
) -> Value:
    """A table that does not tell which of T and t it is in is in the `usual` one."""
    if isinstance(given, str):
        expression = Expression(substituted(given), allowed)
        if expression.variables:
            return expression
        if not np.isfinite(result := expression()):
            raise Refusal(f"{shown(given)} is not a finite number. Correct the formula.")
        return Constant(float(result))
    if isinstance(given, Mapping):
        from hpchoms.case.tables.spec import TableSpec

        if allowed == SPACE:
            raise Refusal("cannot be a table. Give a number or an expression in x, y and z.")
        variables = [name for name in allowed if name not in SPACE]
        return TableSpec.model_validate(given, context=info.context).build(variables, is_temperature, usual)
    if is_list(given):
        raise Refusal("must be one number, expression or table, not a list. For rows, write { table = [[...]] }.")
    return Constant(number(given))


def _kind(allowed: tuple[str, ...], is_temperature: bool = False, usual: str | None = None) -> PlainValidator:
    return PlainValidator(lambda given, info: parse_value(given, info, allowed, is_temperature, usual))


Property = Annotated[Value, _kind(("T",))]
Initial = Annotated[Value, _kind(SPACE)]
Load = Annotated[Value, _kind((*SPACE, "t"))]
Power = Annotated[Value, _kind(("t",))]
PhaseSource = Annotated[Value, _kind((*SPACE, "T", "t"))]
SurfaceLaw = Annotated[Value, _kind((*SPACE, "T", "t"), usual="t")]
TemperatureLoad = Annotated[Value, _kind((*SPACE, "t"), is_temperature=True)]
