"""Names, types and casts that lose nothing."""

import json
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

Json = dict[str, Any]
FLOATS = (T.FloatType, T.DoubleType)
NESTED = (T.ArrayType, T.MapType, T.StructType)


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


def lossless(value: Column, source: T.DataType, target: T.DataType, name: str) -> Column:
    """The value in another type. The job fails, naming column and value, if that changes it."""
    if source.simpleString() == target.simpleString():
        return value
    if isinstance(source, T.NullType) or isinstance(target, T.NullType):
        return F.lit(None).cast(target)
    if isinstance(source, NESTED) or isinstance(target, NESTED):
        # Delta matches nested fields by name and refuses what it cannot widen.
        return value
    if isinstance(source, T.StringType) and not isinstance(target, T.StringType):
        value = F.when(F.trim(value) != "", value)
    if isinstance(source, T.StringType) and isinstance(target, T.TimestampType):
        value = with_seconds(value)
    converted = value.try_cast(target)
    if not isinstance(source, T.StringType):
        exact = converted.try_cast(source) == value
        if isinstance(source, FLOATS) and isinstance(target, FLOATS):
            exact = exact | (converted.cast("string").cast(source) == value)
    elif isinstance(target, T.DecimalType):
        digits = F.length(F.regexp_extract(_trimmed(value), r"\.(\d+)$", 1))
        exact = converted.isNotNull() & (digits <= target.scale) & ~value.rlike("[eE]")
    elif isinstance(target, T.DateType):
        exact = converted.cast("string") == F.trim(value)
    elif isinstance(target, T.TimestampNTZType):
        exact = converted.isNotNull() & ~value.rlike(r":.*[Z+-]|\.\d{6}0*[1-9]")
    else:
        exact = converted.isNotNull()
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
