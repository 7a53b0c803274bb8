"""DuckDB SQL as Spark SQL. sqlglot changes the syntax; the rules here keep the meaning."""

import re
from collections.abc import Callable

import sqlglot
from columns import Refused
from query_types import Kind, Node, typed_tree
from sqlglot import exp
from sqlglot.errors import ErrorLevel, SqlglotError

WHOLE = exp.DataType.INTEGER_TYPES
FLOATS = exp.DataType.FLOAT_TYPES
TEXT = exp.DataType.TEXT_TYPES
PRINTS_ALIKE = {*WHOLE, *TEXT, Kind.DECIMAL, Kind.DATE, Kind.BOOLEAN, Kind.NULL}
TIMES = exp.DataType.TEMPORAL_TYPES
SAME_UNITS = {"YEAR", "QUARTER", "MONTH", "DAY", "HOUR", "MINUTE"}
TRUNCATED_UNITS = {*SAME_UNITS, "WEEK", "SECOND", "MILLISECOND"}
# Each of strftime's fields that Spark has, as its own pattern.
TIME_FIELDS = dict(
    pair.split(":")
    for pair in "%Y:yyyy %y:yy %m:MM %-m:M %b:MMM %B:MMMM %d:dd %-d:d %j:DDD %a:EEE %A:EEEE "
    "%H:HH %-H:H %I:hh %-I:h %p:a %M:mm %S:ss %g:SSS %f:SSSSSS".split()
)
# Unicode's spaces, all of which DuckDB trims.
SPACES = " \u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
# Where DuckDB takes a number beside a FLOAT for a FLOAT, and Spark both for doubles.
MIXING = (exp.Predicate, exp.Add, exp.Sub, exp.Mul)


def refuse(node: Node, reason: str) -> Node:
    raise Refused(
        f"{node.sql('duckdb')} does not carry over to Spark: {reason}. "
        'Rewrite it, or write the step with "dialect: spark".'
    )


def kind_of(node: Node) -> Kind:
    node = node.unnest()
    if isinstance(node, exp.Null):
        return Kind.NULL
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


def _join_text(node: exp.DPipe) -> Node:
    _require_printable(node, [node.left, node.right])
    # To Spark, || binds as tightly as + does.
    node.set("expression", exp.paren(node.right))
    return node


def _cast(node: exp.Cast) -> Node:
    if node.to.is_type(*TEXT):
        return _require_printable(node, [node.this])
    if isinstance(node.this, (exp.Placeholder, exp.Null)):
        return node
    if node.to.is_type(Kind.TIME, Kind.TIMETZ, *exp.DataType.NESTED_TYPES) or (
        node.this.is_type(*TIMES) and not node.to.is_type(*TIMES)
    ):
        refuse(node, "the engines cast such types differently")
    if node.to.is_type(*WHOLE) and kind_of(node.this) in TEXT:
        # DuckDB rounds where Spark cuts.
        prepared = f"ROUND({'TRY_' if isinstance(node, exp.TryCast) else ''}CAST(a AS DECIMAL(38, 18)))"
    elif node.to.is_type(*WHOLE):
        prepared = (
            "RINT(a)"
            if kind_of(node.this) in FLOATS
            else "ROUND(a)"
            if kind_of(node.this) == Kind.DECIMAL
            else "a"
        )
    elif node.to.is_type(Kind.DECIMAL) and node.this.is_type(*FLOATS):
        scale = f"POWER(10, {int(node.to.expressions[1].name) if node.to.expressions[1:] else 0})"
        prepared = f"ROUND(a * {scale}) / {scale}"
    elif node.to.is_type(*FLOATS) and node.this.is_type(*TEXT):
        # Spark takes `5d` for a number and `2024` for a date. With a question mark, it refuses them too.
        prepared = r"REGEXP_REPLACE(a, '([0-9.][dDfF] *)$', '$1?')"
    elif node.to.is_type(*TIMES) and node.this.is_type(*TEXT):
        dashed = "REPLACE(SUBSTR(a, 1, 10), '/', '-') || SUBSTR(a, 11)"
        prepared = f"IF(a RLIKE '^ *-?[0-9]+[-/][0-9]+[-/][0-9]', {dashed}, a || '?')"
    else:
        return node
    node.set("this", fill(prepared, a=node.this))
    return node


def _round(node: exp.Round) -> Node:
    places = node.args.get("decimals")
    if places is None or kind_of(node.this) not in FLOATS:
        return node
    # DuckDB rounds the binary value; Spark would round its shortest decimal spelling.
    return fill("ROUND(a * POWER(10, b)) / POWER(10, b)", a=node.this, b=places)


def _to_whole(node: exp.Floor | exp.Ceil) -> Node:
    if not node.this.is_type(*FLOATS):
        return node
    # Spark gives a BIGINT, which has no NaN and ends at 19 digits.
    return fill(f"IF(ABS(a) < 1E18, CAST({node.key}(a) AS DOUBLE), a)", a=node.this)


def _within(condition: str, message: str) -> Callable[[Node], Node]:
    """Outside a function's domain DuckDB fails, where Spark gives NULL or NaN."""

    def rule(node: Node) -> Node:
        argument = node.args.get("expression") or node.this
        argument.replace(fill(f"IF({condition}, RAISE_ERROR('{message}'), a)", a=argument.copy()))
        return node

    return rule


def _trim(node: exp.Trim) -> Node:
    node.set("expression", node.expression or exp.Literal.string(SPACES))
    return node


def _pattern(node: exp.RegexpLike) -> Node:
    if node.args.get("flag") or "[[:" in node.expression.name:
        refuse(node, "Spark has no such options or classes; write (?i) or [a-z] in the pattern")
    # In Java, $ also matches before a last line break.
    if node.expression.is_string and "(?m" not in (pattern := node.expression.name):
        ends = re.sub(r"(\\.|\[\^?\]?(?:\\.|[^]])*\])|\$", lambda found: found[1] or r"\z", pattern)
        node.set("expression", exp.Literal.string(ends))
    return node


def _time_text(node: exp.TimeToStr) -> Node:
    """To Spark every letter of a pattern is a field, so the text between fields is quoted."""
    form = node.args["format"]
    parts = re.split("(%-?.)", form.name)
    if not form.is_string or "'" in form.name or set(parts[1::2]) - set(TIME_FIELDS):
        refuse(node, f"its format must be a constant without quotes, made of {' '.join(TIME_FIELDS)}")
    if not node.this.is_type(*TIMES):
        refuse(node, "its first argument must be a date or a time")
    pattern = "".join(TIME_FIELDS[part] if at % 2 else part and f"'{part}'" for at, part in enumerate(parts))
    return exp.Anonymous(this="DATE_FORMAT", expressions=[node.this, exp.Literal.string(pattern)])


def _truncate_time(node: exp.DateTrunc | exp.TimestampTrunc) -> Node:
    # Spark gives NULL for a unit that it does not know.
    if (unit := node.text("unit").upper().removesuffix("S")) not in TRUNCATED_UNITS:
        refuse(node, "Spark has no such unit")
    return exp.Anonymous(this="DATE_TRUNC", expressions=[exp.Literal.string(unit), node.this])


def _part(node: exp.Extract) -> Node:
    return node if node.name.upper() in SAME_UNITS else refuse(node, "the engines count it differently")


def _combine(node: exp.SetOperation) -> Node:
    for pair in zip(node.left.selects, node.right.selects, strict=False):
        fields = [[each.name for each in side.type.find_all(exp.ColumnDef)] for side in pair if side.type]
        if len({tuple(names) for names in fields if names}) > 1:
            refuse(node, "Spark matches the fields of structs by position")
    return node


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
    exp.DPipe: _join_text,
    exp.Concat: lambda node: _require_printable(node, node.expressions),
    exp.Extract: _part,
    exp.Floor: _to_whole,
    exp.Ceil: _to_whole,
    exp.Ln: _within("a <= 0", "cannot take logarithm of zero or a negative number"),
    exp.Log: _within("a <= 0", "cannot take logarithm of zero or a negative number"),
    exp.Sqrt: _within("a < 0", "cannot take square root of a negative number"),
    exp.Sign: lambda node: exp.cast(node.copy(), "tinyint"),
    # Of no rows it is NULL, as a sum is.
    exp.CountIf: lambda node: exp.Sum(this=exp.cast(node.this, "int")),
    # DuckDB maps each letter to one letter, whatever stands around it.
    exp.Upper: lambda node: fill("UPPER(REPLACE(a, 'ß', 'ẞ'))", a=node.this),
    exp.Lower: lambda node: fill("LOWER(TRANSLATE(a, '\u0130\u03a3', 'i\u03c3'))", a=node.this),
    exp.Trim: _trim,
    exp.Union: _combine,
    exp.Intersect: _combine,
    exp.Except: _combine,
    exp.RegexpLike: _pattern,
    exp.TimeToStr: _time_text,
    exp.DateTrunc: _truncate_time,
    exp.TimestampTrunc: _truncate_time,
    exp.Anonymous: lambda node: refuse(node, "there is no such function"),
}


def _match_floats(node: Node) -> None:
    sides = list(node.iter_expressions())
    if any(side.is_type(Kind.FLOAT) for side in sides):
        for side in sides:
            if side.is_type(Kind.DECIMAL, *WHOLE):
                side.replace(exp.cast(side, "float"))


def to_spark(sql: str, tables: dict[str, dict[str, exp.DataType]], params: dict[str, str]) -> str:
    """The query for Spark. Its columns keep their order, but not their names or exact types."""
    try:
        tree = typed_tree(sql, tables)
        for node in reversed(list(tree.walk())):
            if isinstance(node, MIXING):
                _match_floats(node)
            if type(node) in RULES and (changed := RULES[type(node)](node)) is not node:
                changed.type = changed.unnest().type = node.type
                node.replace(changed)
        for average in reversed(list(tree.find_all(exp.Avg))):
            _exact_average(average)
        for placeholder in list(tree.find_all(exp.Placeholder)):
            # As bytes, a value cannot be anything but a value. Bound arguments would be
            # dropped by the parser of Spark's table extension.
            placeholder.replace(fill(f"CAST(X'{params[placeholder.name].encode().hex()}' AS STRING)"))
        # Spark fills ${name} even inside quotes.
        return tree.sql("spark", unsupported_level=ErrorLevel.RAISE).replace("${", r"\u0024{")
    except SqlglotError as error:
        raise Refused(
            f'The SQL does not carry over to Spark: {error}. Write the step with "dialect: spark".'
        ) from error
