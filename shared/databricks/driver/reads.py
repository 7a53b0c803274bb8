"""Sources as data frames. lakestep has already listed and pruned the files."""

import re
from urllib.parse import unquote

from columns import Json, Refused, conform, field_named, parse_schema, quote
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import types as T
from text_files import csv_options, csv_rows, json_fields
from text_types import infer_types


def _literal_paths(source: Json) -> list[str]:
    return [re.sub(r"([\\*?\[\]{}])", r"\\\1", file["uri"]) for file in source["files"]]


def _require_unchanged(spark: SparkSession, source: Json) -> None:
    """An upload is recorded under the identity of its content, so no other content may be read for it."""
    for file, path in zip(source["files"], _literal_paths(source), strict=True):
        if "modified" in file:
            now = (
                spark.read.format("binaryFile")
                .load(path)
                .selectExpr("length", "unix_millis(modificationTime)")
                .first()
            )
            if now[0] != file["size"] or abs(now[1] - file["modified"]) >= 1000:
                raise Refused(
                    f"{file['uri']} changed after its upload was announced. Its new event loads it."
                )


def _reader(spark: SparkSession, source: Json) -> DataFrameReader:
    options = csv_options(source["options"]) if source["format"] == "csv" else source["options"]
    reader = spark.read.format(source["format"]).options(**options)
    if source["partitions"]:
        reader = reader.option("basePath", source["base"])
    return reader.options(mode="FAILFAST", mergeSchema=True, inferSchema=False)


def _csv_types(
    frame: DataFrame, names: list[str], source: Json, hints: T.StructType | None
) -> list[T.StructField]:
    types = infer_types(frame, names) if source["options"].get("inferSchema", True) else {}
    fields = []
    for name in names:
        hint = field_named(hints, name) if hints else None
        guided = hint and isinstance(hint.dataType, (T.StringType, T.DecimalType))
        fields.append(T.StructField(name, hint.dataType if guided else types.get(name, T.StringType())))
    return fields


def _avro_fields(spark: SparkSession, paths: list[str]) -> list[T.StructField]:
    """Spark takes one file's schema for all: it would drop the others' columns, and round their decimals."""
    fields: dict[str, T.StructField] = {}
    for path in paths:
        for field in spark.read.format("avro").load(path).schema:
            known = fields.setdefault(field.name.lower(), field).dataType.simpleString()
            if known != field.dataType.simpleString():
                raise Refused(
                    f'Column "{field.name}" is {field.dataType.simpleString()} in {path}, '
                    f"but {known} in another file."
                )
    return list(fields.values())


def _fields(
    spark: SparkSession, source: Json, paths: list[str], declared: T.StructType | None
) -> list[T.StructField]:
    """The files' columns, in the types that Spark is to read them as."""
    reader = _reader(spark, source)
    if source["format"] == "json":
        return json_fields(spark, reader, paths, source["options"], declared)
    if source["format"] == "avro":
        return _avro_fields(spark, paths)
    if declared and source["options"].get("header") is False:
        return [T.StructField(field.name, T.StringType()) for field in declared]
    # With multiLine, Spark would take each name for a pattern a second time as it looks for the header.
    return reader.option("multiLine", False).load(paths).schema.fields


def _decode_partitions(frame: DataFrame, source: Json) -> DataFrame:
    """Spark takes each escaped byte of a folder's name for a character, where other writers mean UTF-8."""
    values = {value for file in source["files"] for value in re.findall(r"=([^/]*%[^/]*)/", file["uri"])}
    spelt = {unquote(value, "latin-1"): unquote(value) for value in values if not unquote(value).isascii()}
    return frame.replace(spelt, subset=list(map(quote, source["partitions"]))) if spelt else frame


def _read_files(spark: SparkSession, source: Json, hints: T.StructType | None) -> DataFrame:
    _require_unchanged(spark, source)
    declared = parse_schema(source["schema"]) if "schema" in source else None
    partitions = parse_schema(source["partition_schema"])
    paths = _literal_paths(source)
    fields = [
        each for each in _fields(spark, source, paths, declared) if not field_named(partitions, each.name)
    ]
    # As text, so that Spark does not take the folder `store=007` for the number 7.
    as_text = [T.StructField(field.name, T.StringType()) for field in partitions]
    frame = _reader(spark, source).schema(T.StructType(fields + as_text)).load(paths)
    if source["format"] == "csv":
        frame = csv_rows(spark, frame, paths, source["options"], [field.name for field in fields])
        frame = frame.toDF(*[name.strip() for name in frame.columns])
        fields = fields if declared else _csv_types(frame, frame.columns[: len(fields)], source, hints)
    return conform(_decode_partitions(frame, source), declared or T.StructType(fields + partitions.fields))


def read_source(spark: SparkSession, source: Json, hints: T.StructType | None = None) -> DataFrame | None:
    """None stands for a missing optional source whose columns are unknown."""
    if source["kind"] == "files":
        return _read_files(spark, source, hints)
    schema = parse_schema(source["schema"]) if "schema" in source else None
    if source["kind"] == "empty":
        return spark.createDataFrame([], schema) if schema else None
    if source["kind"] == "batch":
        frame = source["rows"]
    elif source["kind"] == "staged":
        frame = spark.read.parquet(source["uri"])
    else:
        reader = spark.read.format(source["format"]).options(**source["options"])
        frame = reader.table(source["table"]) if "table" in source else reader.load(source["uri"])
    return conform(frame, schema) if schema else frame
