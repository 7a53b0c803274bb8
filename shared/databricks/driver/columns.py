"""Names, types and casts that lose nothing."""

import json
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

Json = dict[str, Any]
FLOATS = (T.FloatType, T.DoubleType)
NUMBERS = (T.NumericType, T.BooleanType)
TIMESTAMPS = (T.TimestampType, T.TimestampNTZType)
TIMES = (T.DateType, *TIMESTAMPS)

DAY = r"\d{4}-\d\d-\d\d"
TIME = DAY + r"[T ]\d\d:\d\d(:\d\d(\.\d{1,6}0*)?)?"
ZONE = r"(Z|[+-]\d\d(:?\d\d)?)"


class Refused(Exception):
    """Something that would not give the same rows here as on the embedded engine."""


def quote(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def column(name: str) -> Column:
    return F.col(quote(name))


def parse_schema(schema_string: str) -> T.StructType:
    return T.StructType.fromJson(json.loads(schema_string))


def field_named(schema: T.StructType, name: str) -> T.StructField | None:
    return next((field for field in schema if field.name.lower() == name.lower()), None)


def _trimmed(text: Column) -> Column:
    """A number's text without a plus sign or zeros that say nothing."""
    return F.regexp_replace(
        F.regexp_replace(F.trim(text), r"^\+?(-?)0*(?=\d)", "$1"), r"\.0*$|(\.\d*[1-9])0+$", "$1"
    )


def with_seconds(text: Column) -> Column:
    """Spark parses no time that has a zone but no seconds."""
    return F.regexp_replace(text, r"^(.{10}[T ]\d\d:\d\d)(?=[Z+-])", "$1:00")


def matches(text: Column, pattern: str) -> Column:
    return text.rlike(rf"\A({pattern})\z")


def _parsed(text: Column, target: T.DataType) -> tuple[Column, Column]:
    """The value, and whether it is exact. Spark alone takes `5d` for a number and `12:30` for today."""
    if isinstance(target, TIMES):
        zoned = f"|{TIME}{ZONE}?" if isinstance(target, T.TimestampType) else f"|{TIME}"
        pattern = DAY + (zoned if isinstance(target, TIMESTAMPS) else "")
        return with_seconds(text).try_cast(target), matches(text, pattern)
    if isinstance(target, T.IntegralType):
        return _trimmed(text).try_cast(target), F.lit(True)
    converted = text.try_cast(target)
    if isinstance(target, T.DecimalType):
        digits = F.length(F.regexp_extract(_trimmed(text), r"\.(\d+)$", 1))
        same = converted.cast("double") == text.try_cast("double")
        return converted, F.when(text.rlike("[eE]"), same).otherwise(digits <= target.scale)
    if isinstance(target, FLOATS):
        return converted, matches(text, r"[+-]?[\d.]+([eE][+-]?\d+)?|(?i)nan|[+-]?inf(inity)?")
    return converted, matches(text, "(?i)true|false") if isinstance(target, T.BooleanType) else F.lit(True)


def _nested(value: Column, source: T.DataType, target: T.DataType, name: str) -> Column | None:
    if isinstance(source, T.ArrayType) and isinstance(target, T.ArrayType):
        return F.transform(value, lambda item: lossless(item, source.elementType, target.elementType, name))
    if isinstance(source, T.MapType) and isinstance(target, T.MapType):
        keyed = F.transform_keys(value, lambda key, _: lossless(key, source.keyType, target.keyType, name))
        return F.transform_values(
            keyed, lambda _, item: lossless(item, source.valueType, target.valueType, name)
        )
    if not (isinstance(source, T.StructType) and isinstance(target, T.StructType)):
        return None
    members = []
    # Fields that the target lacks come last, for the table to add or to refuse.
    for field in [*target, *(each for each in source if not field_named(target, each.name))]:
        own = field_named(source, field.name)
        member, kind = (value[own.name], own.dataType) if own else (F.lit(None), T.NullType())
        members.append(lossless(member, kind, field.dataType, f"{name}.{field.name}").alias(field.name))
    return F.when(value.isNotNull(), F.struct(members))


def lossless(value: Column, source: T.DataType, target: T.DataType, name: str) -> Column:
    """The value in another type. The job fails, naming column and value, if that changes it."""
    if source.simpleString() == target.simpleString():
        return value
    if isinstance(source, T.NullType) or isinstance(target, T.NullType):
        return F.lit(None).cast(target)
    if (nested := _nested(value, source, target, name)) is not None:
        return nested
    if isinstance(target, T.StringType) and isinstance(source, (*NUMBERS, *TIMES)):
        zone = "Z" if isinstance(source, T.TimestampType) else ""
        return F.concat(F.translate(value.cast("string"), " ", "T"), F.lit(zone))
    if isinstance(source, T.StringType) and isinstance(target, T.BinaryType):
        return value.cast(target)
    if isinstance(source, T.StringType) and isinstance(target, T.AtomicType):
        value = F.when(F.trim(value) != "", F.trim(value))
        converted, exact = _parsed(value, target)
        exact = exact & converted.isNotNull()
    elif any(isinstance(source, kinds) and isinstance(target, kinds) for kinds in (NUMBERS, TIMES)):
        converted = value.try_cast(target)
        exact = converted.try_cast(source) == value
        if isinstance(source, FLOATS) and isinstance(target, FLOATS):
            exact = exact | (converted.cast("string").cast(source) == value)
    else:
        converted, exact = F.lit(None).cast(target), F.lit(False)
    fault = F.concat(
        F.lit(f'Column "{name}": "'),
        value.cast("string"),
        F.lit(f'" does not fit {target.simpleString().upper()} without loss.'),
    )
    return F.when(value.isNull() | exact, converted).otherwise(F.raise_error(fault).cast(target))


def conform(frame: DataFrame, schema: T.StructType) -> DataFrame:
    """The declared columns, by name, in their declared types."""
    values = []
    for field in schema:
        own = field_named(frame.schema, field.name)
        if own is None:
            raise Refused(f'The data has no column "{field.name}", which "schema" declares.')
        values.append(lossless(column(own.name), own.dataType, field.dataType, field.name).alias(field.name))
    return frame.select(values)


def storable(frame: DataFrame) -> DataFrame:
    """A column in which no value was seen is stored as text."""
    void = {field.name for field in frame.schema if isinstance(field.dataType, T.NullType)}
    return frame.select(
        [column(name).cast("string").alias(name) if name in void else column(name) for name in frame.columns]
    )
