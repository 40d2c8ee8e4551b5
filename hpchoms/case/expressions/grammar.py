"""Turns the text of an expression into its tree in postfix order, admitting only what is whitelisted."""

import ast
import re
import sys
import warnings
from itertools import accumulate

from hpchoms.case import limits
from hpchoms.case.expressions.functions import CONSTANTS, FUNCTIONS, OPERATORS
from hpchoms.case.messages import Refusal, listed, shown, suggestion

VARIABLES = ("x", "y", "z", "t", "T")
# ^ is replaced before parsing, since Python would bind it more loosely than + and *.
SPELLINGS = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi"})

Step = float | str  # a number, a variable, or the name of an operation


def postfix(text: str, allowed: tuple[str, ...]) -> tuple[Step, ...]:
    """Walks with its own stack, so that a sum of many terms cannot exhaust Python's."""
    pending: list[ast.expr | Step] = [_tree(text)]
    steps: list[Step] = []
    while pending:
        item = pending.pop()
        if isinstance(item, ast.expr):
            pending.extend(reversed(_expand(item, allowed)))
        else:
            steps.append(item)
        # The middle of a < b < c is written out twice, which nesting would compound.
        if len(steps) > 2 * limits.EXPRESSION_LENGTH:
            raise Refusal("the expression nests too many comparisons. Join them with `and`.")
    return tuple(steps)


def _tree(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise Refusal(f"the expression is over the limit of {limits.EXPRESSION_LENGTH} characters. Use a table.")
    too_deep = f"the expression nests deeper than the limit of {limits.EXPRESSION_NESTING} levels. Simplify it."
    depths = list(accumulate((letter == "(") - (letter == ")") for letter in text))
    if max(depths, default=0) > limits.EXPRESSION_NESTING:
        raise Refusal(too_deep)
    if not text.strip():
        raise Refusal("the expression is empty. Give a number or a formula.")
    if depths[-1] or min(depths) < 0:
        raise Refusal(f"the brackets of {shown(text)} do not pair up.")
    if re.search(r"\.(csv|tsv|txt|dat)\s*$", text, re.IGNORECASE):
        raise Refusal(f"{shown(text)} looks like a file. Write {{ table = {shown(text)} }}.")
    if "#" in text:
        raise Refusal("an expression cannot hold a comment. Put it after the closing quote.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(" ".join(text.translate(SPELLINGS).split()), mode="eval").body
    except (RecursionError, MemoryError):
        raise Refusal(too_deep) from None
    except (SyntaxError, ValueError):
        raise Refusal(f"{shown(text)} is not a formula. Write every product with *, and leave out units.") from None


def _expand(node: ast.expr, allowed: tuple[str, ...]) -> list[ast.expr | Step]:
    """The operands of a node, then its operation."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            if number > sys.float_info.max:
                raise Refusal("a number in the expression is too large. Check its exponent.")
            return [float(number)]
        case ast.Name(id=name):
            return [_name(name, allowed)]
        case ast.UnaryOp(op=sign) if type(sign).__name__ in OPERATORS:
            return [node.operand, type(sign).__name__]
        case ast.BinOp(op=operator) if type(operator).__name__ in OPERATORS:
            return [node.left, node.right, type(operator).__name__]
        case ast.BoolOp():
            return [*node.values, *[type(node.op).__name__] * (len(node.values) - 1)]
        case ast.Compare() if all(type(test).__name__ in OPERATORS for test in node.ops):
            triples = zip([node.left, *node.comparators], node.comparators, node.ops, strict=False)
            tests: list[ast.expr | Step] = []
            for left, right, test in triples:
                tests += [left, right, type(test).__name__]
            return [*tests, *["And"] * (len(node.ops) - 1)]
        case ast.IfExp():
            return [node.test, node.body, node.orelse, "where"]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return [*node.args, *[name] * _applications(name, len(node.args))]
        case ast.Call(func=ast.Attribute(attr=name)) | ast.Attribute(attr=name) if name in FUNCTIONS | CONSTANTS:
            raise Refusal(f"write {name} without a prefix.")
        case ast.Tuple():
            raise Refusal("the expression has a stray comma. Write decimals with a point, as in 1.5.")
    raise Refusal(
        "an expression may hold only numbers, variables, + - * / ^ %, comparisons, and, or, not, "
        "round brackets and functions such as exp(...). Write every product with *."
    )


def _name(name: str, allowed: tuple[str, ...]) -> Step:
    if name in allowed:
        return name
    if name in CONSTANTS:
        return CONSTANTS[name]
    if name in FUNCTIONS:
        raise Refusal(f"{name} is a function. Write {name}(...).")
    if name in VARIABLES:
        hint = " (T is temperature, t is time)" if name in "tT" else ""
        raise Refusal(f"this key cannot depend on {name}, only on {listed(allowed, 'and')}{hint}.")
    raise Refusal(f"{shown(name)} is not a known name. {suggestion(name, [*allowed, *CONSTANTS])}")


def _applications(name: str, arguments: int) -> int:
    """How often a function is applied to use up its arguments: min and max take any number."""
    if name in VARIABLES or name in CONSTANTS:
        raise Refusal(f"{name} is not a function. Write {name}*(...).")
    if name not in FUNCTIONS:
        raise Refusal(f"{shown(name)} is not a known function. {suggestion(name, FUNCTIONS)}")
    needed = len(FUNCTIONS[name].partials)
    if name in ("min", "max") and arguments >= needed:
        return arguments - 1
    if arguments != needed:
        raise Refusal(f"{name} takes {needed} argument{'s' * (needed > 1)}, not {arguments}.")
    return 1
