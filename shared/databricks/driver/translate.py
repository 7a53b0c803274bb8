"""DuckDB SQL as Spark SQL. sqlglot changes the syntax; the rules here keep the meaning."""

from collections.abc import Callable

import sqlglot
from columns import Refused
from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError
from sqlglot.optimizer.annotate_types import annotate_types
from sqlglot.optimizer.qualify import qualify

Kind = exp.DataType.Type
Node = exp.Expression
WHOLE = exp.DataType.INTEGER_TYPES
FLOATS = exp.DataType.FLOAT_TYPES
TEXT = exp.DataType.TEXT_TYPES
PRINTS_ALIKE = {*WHOLE, *TEXT, Kind.DECIMAL, Kind.DATE, Kind.BOOLEAN, Kind.NULL}
SAME_UNITS = {"YEAR", "QUARTER", "MONTH", "DAY", "HOUR", "MINUTE"}


def refuse(node: Node, reason: str) -> Node:
    raise Refused(
        f"{node.sql('duckdb')} does not carry over to Spark: {reason}. "
        'Rewrite it, or write the step with "dialect: spark".'
    )


def kind_of(node: Node) -> Kind:
    node = node.unnest()
    if node.is_number and not node.is_int and "e" not in node.sql().lower():
        return Kind.DECIMAL
    if node.type is None or node.type.this == Kind.UNKNOWN:
        refuse(node, "its type is unknown, so CAST it")
    return node.type.this


def fill(template: str, **parts: Node) -> Node:
    """A Spark expression in which each named column stands for a part."""
    tree = sqlglot.parse_one(f"({template})", read="spark")
    return tree.transform(lambda node: exp.paren(parts[node.name]) if isinstance(node, exp.Column) else node)


def _divide(node: exp.Div) -> Node:
    # DuckDB divides all numbers as doubles, by IEEE rules.
    a, b = (exp.cast(side, "double") for side in (node.left, node.right))
    return fill("CASE WHEN b = 0 THEN a * CAST('Infinity' AS DOUBLE) ELSE a / b END", a=a, b=b)


def _divide_whole(node: exp.IntDiv) -> Node:
    if {kind_of(node.left), kind_of(node.right)} - WHOLE:
        refuse(node, "// is translated for integers only")
    return fill(
        "CAST((a - a % NULLIF(b, 0)) / CAST(NULLIF(b, 0) AS DECIMAL(19, 0)) AS BIGINT)",
        a=node.left,
        b=node.right,
    )


def _remainder(node: exp.Mod) -> Node:
    by_zero = "CAST('NaN' AS DOUBLE) * a" if {kind_of(node.left), kind_of(node.right)} & FLOATS else "NULL"
    return fill(f"CASE WHEN b = 0 THEN {by_zero} ELSE a % b END", a=node.left, b=node.right)


def _add_or_subtract(node: exp.Add | exp.Sub) -> Node:
    if not node.left.is_type(Kind.DATE):
        return node
    if node.right.is_type(Kind.DATE):
        return fill("UNIX_DATE(a) - UNIX_DATE(b)", a=node.left, b=node.right)
    if node.right.is_type(*WHOLE):
        node.set("expression", exp.cast(node.right, "int"))
    return node


def _require_printable(node: Node, parts: list[Node]) -> Node:
    if any(kind_of(part) not in PRINTS_ALIKE for part in parts):
        refuse(node, "the engines print floats, times and nested values differently")
    return node


def _cast(node: exp.Cast) -> Node:
    if node.to.is_type(*TEXT):
        return _require_printable(node, [node.this])
    if node.to.is_type(*WHOLE) and not isinstance(node.this, exp.Placeholder):
        # DuckDB rounds where Spark cuts.
        source = kind_of(node.this)
        text = f"ROUND({'TRY_' if isinstance(node, exp.TryCast) else ''}CAST(a AS DECIMAL(38, 18)))"
        rounded = (
            "RINT(a)"
            if source in FLOATS
            else text
            if source in TEXT
            else "ROUND(a)"
            if source == Kind.DECIMAL
            else "a"
        )
        node.set("this", fill(rounded, a=node.this))
    return node


def _round(node: exp.Round) -> Node:
    places = node.args.get("decimals")
    if places is None or kind_of(node.this) not in FLOATS:
        return node
    # DuckDB rounds the binary value; Spark would round its shortest decimal spelling.
    return fill("ROUND(a * POWER(10, b)) / POWER(10, b)", a=node.this, b=places)


def _exact_average(node: exp.Avg) -> None:
    """DuckDB divides an exact sum once. Spark would add doubles, or round to a few decimals."""
    whole = node
    while isinstance(whole.parent, (exp.Filter, exp.Window)) and whole.parent.this is whole:
        whole = whole.parent

    def with_function(function: type[Node]) -> Node:
        copy = exp.paren(whole.copy())
        own = next(each for each in copy.dfs() if isinstance(each, exp.Avg))
        own.replace(function(this=own.this))
        return copy

    whole.replace(
        fill("CAST(a AS DOUBLE) / NULLIF(b, 0)", a=with_function(exp.Sum), b=with_function(exp.Count))
    )


def _membership(node: exp.In | exp.Any | exp.All) -> Node:
    if isinstance(node, exp.In) and not node.args.get("query"):
        return node
    parent = node.parent.parent if isinstance(node.parent, exp.Not) else node.parent
    while isinstance(parent, (exp.And, exp.Paren)):
        parent = parent.parent
    if not isinstance(parent, (exp.Where, exp.Having)):
        refuse(node, "outside a plain WHERE, Spark gives false where DuckDB gives NULL")
    return node


def _like(node: exp.Like | exp.ILike) -> Node:
    if not isinstance(node.parent, exp.Escape):
        node.set("expression", fill(r"REPLACE(a, '\\', '\\\\')", a=node.expression))
    return node


def _positions(node: exp.Substring | exp.Left | exp.Right) -> Node:
    for position in filter(None, map(node.args.get, ("start", "length", "expression"))):
        if not (position.is_int and position.to_py() > 0):
            refuse(node, "positions must be positive constants")
    return node


def _date_difference(node: exp.DateDiff) -> Node:
    if node.text("unit").upper() != "DAY":
        refuse(node, "DuckDB counts boundaries and Spark whole periods, which agree for days only")
    return fill("UNIX_DATE(CAST(a AS DATE)) - UNIX_DATE(CAST(b AS DATE))", a=node.this, b=node.expression)


RULES: dict[type, Callable[..., Node]] = {
    exp.Div: _divide,
    exp.IntDiv: _divide_whole,
    exp.Mod: _remainder,
    exp.Add: _add_or_subtract,
    exp.Sub: _add_or_subtract,
    exp.Cast: _cast,
    exp.TryCast: _cast,
    exp.Round: _round,
    exp.In: _membership,
    exp.Any: _membership,
    exp.All: _membership,
    exp.Like: _like,
    exp.ILike: _like,
    exp.Substring: _positions,
    exp.Left: _positions,
    exp.Right: _positions,
    exp.DateDiff: _date_difference,
    exp.DPipe: lambda node: _require_printable(node, [node.left, node.right]),
    exp.Concat: lambda node: _require_printable(node, node.expressions),
    exp.Extract: lambda node: (
        node if node.name.upper() in SAME_UNITS else refuse(node, "the engines count it differently")
    ),
    exp.Anonymous: lambda node: refuse(node, "there is no such function"),
}


def _correct_types(tree: Node) -> None:
    """Where sqlglot's idea of a type is not DuckDB's, and a rule depends on it."""
    for node in reversed(list(tree.walk())):
        if isinstance(node, (exp.Div, exp.Avg)):
            node.type = exp.DataType.build("double")
        elif isinstance(node, (exp.Add, exp.Sub, exp.Mul)):
            sides = [side.unnest() for side in (node.left, node.right)]
            if all(side.is_type(Kind.DATE) for side in sides):
                node.type = exp.DataType.build("bigint")
            elif all(side.is_number or side.is_type(*exp.DataType.NUMERIC_TYPES) for side in sides):
                kinds = {kind_of(side) for side in sides}
                node.type = exp.DataType.build(
                    "double" if kinds & FLOATS else "decimal" if Kind.DECIMAL in kinds else "bigint"
                )
        elif isinstance(node, exp.Paren):
            node.type = node.this.type


def to_spark(sql: str, tables: dict[str, dict[str, exp.DataType]], params: dict[str, str]) -> str:
    """The query for Spark. Its columns keep their order, but not their names or exact types."""
    schema = {
        exp.to_identifier(name, quoted=True).sql(): {
            exp.to_identifier(key, quoted=True).sql(): kind for key, kind in own.items()
        }
        for name, own in tables.items()
    }
    try:
        tree = qualify(
            sqlglot.parse_one(sql, read="duckdb"),
            schema=schema,
            dialect="duckdb",
            validate_qualify_columns=False,
        )
        tree = annotate_types(tree, schema=schema, dialect="duckdb")
        _correct_types(tree)
        for node in reversed(list(tree.walk())):
            if type(node) in RULES and (changed := RULES[type(node)](node)) is not node:
                changed.type = changed.unnest().type = node.type
                node.replace(changed)
        for average in reversed(list(tree.find_all(exp.Avg))):
            _exact_average(average)
        for placeholder in list(tree.find_all(exp.Placeholder)):
            # As bytes, a value cannot be anything but a value. Delta's SQL parser drops bound arguments.
            placeholder.replace(fill(f"CAST(X'{params[placeholder.name].encode().hex()}' AS STRING)"))
        return tree.sql("spark", unsupported_level=ErrorLevel.RAISE)
    except SqlglotError as error:
        raise Refused(
            f'The SQL does not carry over to Spark: {error}. Write the step with "dialect: spark".'
        ) from error
