"""Sources as data frames. lakestep has already listed and pruned the files."""

import re

from columns import Json, Refused, conform, field_named, parse_schema
from pyspark.sql import DataFrame, DataFrameReader, SparkSession
from pyspark.sql import types as T
from text_types import infer_types

# Spark takes "" for NULL unless another text stands for it.
NO_NULL_MARKER = "\x00null\x00"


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
    reader = spark.read.format(source["format"]).option("mode", "FAILFAST").option("mergeSchema", "true")
    if source["format"] == "csv":
        reader = reader.options(
            header=True,
            multiLine=True,
            escape='"',
            enforceSchema=False,
            columnPruning=False,
            nullValue=NO_NULL_MARKER,
        )
    if source["partitions"]:
        reader = reader.option("basePath", source["base"])
    options = {key: value for key, value in source["options"].items() if key != "inferSchema"}
    return reader.options(**options)


def _csv_types(frame: DataFrame, source: Json, hints: T.StructType | None) -> T.StructType:
    names = [name for name in frame.columns if name not in source["partitions"]]
    if len(names) == 1 and re.search(r"[;\t|]", names[0]) and "delimiter" not in source["options"]:
        raise Refused(
            f'The header "{names[0]}" is one column. Set the option "delimiter": Spark does not detect it.'
        )
    types = infer_types(frame, names) if source["options"].get("inferSchema", True) else {}
    fields = []
    for name in names:
        hint = field_named(hints, name) if hints else None
        guided = hint and isinstance(hint.dataType, (T.StringType, T.DecimalType))
        fields.append(T.StructField(name, hint.dataType if guided else types.get(name, T.StringType())))
    return T.StructType(fields)


def _read_files(spark: SparkSession, source: Json, hints: T.StructType | None) -> DataFrame:
    _require_unchanged(spark, source)
    declared = parse_schema(source["schema"]) if "schema" in source else None
    partitions = parse_schema(source["partition_schema"])
    paths = _literal_paths(source)
    # With multiLine, Spark would take each name for a pattern a second time as it looks for the header.
    own = (
        declared
        if source["format"] == "json"
        else _reader(spark, source).option("multiLine", False).load(paths).schema
    )
    fields = [field for field in own if not field_named(partitions, field.name)]
    if source["format"] == "csv" and declared and source["options"].get("header") is False:
        fields = [
            T.StructField(field.name, T.StringType())
            for field in declared
            if not field_named(partitions, field.name)
        ]
    # As text, so that Spark does not take the folder `store=007` for the number 7.
    as_text = [T.StructField(field.name, T.StringType()) for field in partitions]
    frame = _reader(spark, source).schema(T.StructType(fields + as_text)).load(paths)
    if source["format"] == "csv":
        frame = frame.toDF(*[name.strip() for name in frame.columns])
        fields = fields if declared else _csv_types(frame, source, hints).fields
    return conform(frame, declared or T.StructType(fields + partitions.fields))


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
        reader = spark.read.format("delta").options(**source["options"])
        frame = reader.table(source["table"]) if "table" in source else reader.load(source["uri"])
    return conform(frame, schema) if schema else frame
