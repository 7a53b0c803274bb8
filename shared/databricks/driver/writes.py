"""Writes, with the same `txn` record as the embedded engine makes."""

import re

from columns import Json, Refused, column, field_named, lossless, quote, storable
from delta.tables import DeltaTable
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

TXN_SETTINGS = ("spark.databricks.delta.write.txnAppId", "spark.databricks.delta.write.txnVersion")
# Spark would cut times in text to milliseconds, and has its own names for Avro's codecs.
TIME_FORMATS = {
    "timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX",
    "timestampNTZFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSS",
}
AVRO_CODECS = {"none": "uncompressed", "zstd": "zstandard"}


def open_table(spark: SparkSession, write: Json) -> DeltaTable | None:
    if write["format"] != "delta":
        return None
    if "table" in write:
        return (
            DeltaTable.forName(spark, write["table"]) if spark.catalog.tableExists(write["table"]) else None
        )
    return DeltaTable.forPath(spark, write["uri"]) if DeltaTable.isDeltaTable(spark, write["uri"]) else None


def _fitted(frame: DataFrame, schema: T.StructType) -> DataFrame:
    """Columns that the table has get its types, and must lose nothing. Delta judges the others."""
    values = []
    for field in frame.schema:
        own = field_named(schema, field.name) or field
        values.append(lossless(column(field.name), field.dataType, own.dataType, field.name).alias(own.name))
    return frame.select(values)


def _upsert(spark: SparkSession, table: DeltaTable, frame: DataFrame, write: Json) -> None:
    same_key = " AND ".join(f"target.{quote(key)} <=> source.{quote(key)}" for key in write["keys"])
    merge = table.alias("target").merge(frame.alias("source"), same_key)
    if write["options"].get("mergeSchema"):
        merge = merge.withSchemaEvolution().whenMatchedUpdateAll().whenNotMatchedInsertAll()
    elif extra := [name for name in frame.columns if not field_named(table.toDF().schema, name)]:
        raise Refused(
            f'The data has a column "{extra[0]}" that the table does not. Set the write option "mergeSchema".'
        )
    else:
        # By name, so that an updated row keeps the columns that the source lacks.
        values = {quote(name): f"source.{quote(name)}" for name in frame.columns}
        merge = merge.whenMatchedUpdate(set=values).whenNotMatchedInsert(values=values)
    # MERGE takes no options, so its txn comes from the session.
    for key, value in zip(TXN_SETTINGS, (write["txn"]["appId"], write["txn"]["version"]), strict=True):
        spark.conf.set(key, str(value))
    try:
        merge.execute()
    finally:
        for key in TXN_SETTINGS:
            spark.conf.unset(key)


def _require_unique(frame: DataFrame, keys: list[str]) -> None:
    twice = (
        frame.groupBy([column(key) for key in keys])
        .agg(F.count("*").alias("__rows"))
        .where("__rows > 1")
        .drop("__rows")
        .first()
    )
    if twice is not None:
        raise Refused(f"The rows to upsert have the key {twice.asDict()} more than once.")


def _require_lines(frame: DataFrame, write: Json) -> None:
    own = frame.drop(*write.get("partition_by", []))
    if (
        len(own.columns) == 1
        and not write["options"].get("nullValue")
        and own.where(column(own.columns[0]).isNull()).first()
    ):
        raise Refused(
            'Spark would leave out the NULLs of a CSV file of one column. Set the write option "nullValue".'
        )


def _save(frame: DataFrame, write: Json, creates: bool) -> None:
    mode = {"upsert": "append", "error": "errorifexists"}.get(write["mode"], write["mode"])
    writer = frame.write.format(write["format"]).mode(mode)
    # A cluster's own setting must not decide which rows an overwrite removes.
    options = {"partitionOverwriteMode": "static", **write["options"]}
    if write["format"] in ("csv", "json"):
        writer = writer.options(**TIME_FORMATS, ignoreNullFields=False)
    if write["format"] == "avro" and options.get("compression") in AVRO_CODECS:
        options["compression"] = AVRO_CODECS[options["compression"]]
    if write["format"] == "csv":
        _require_lines(frame, write)
        writer = writer.options(
            header=True,
            escape=options.get("quote", '"'),
            ignoreLeadingWhiteSpace=False,
            ignoreTrailingWhiteSpace=False,
        )
    if write["format"] == "delta":
        writer = writer.options(txnAppId=write["txn"]["appId"], txnVersion=write["txn"]["version"])
        if creates and any(re.search(r"[ ,;{}()\n\t=]", name) for name in frame.columns):
            writer = writer.option("delta.columnMapping.mode", "name")
    if "replace_where" in write:
        writer = writer.option("replaceWhere", write["replace_where"])
    if "partition_by" in write:
        writer = writer.partitionBy(*write["partition_by"])
    writer = writer.options(**options)
    if "table" in write:
        writer.saveAsTable(write["table"])
    else:
        writer.save(write["uri"])


def write_rows(spark: SparkSession, frame: DataFrame, write: Json) -> Json:
    """Returns whether the target was left as it was, and figures from Delta or the columns of plain files."""
    table = open_table(spark, write)
    before = table.history(1).first().version if table else -1
    if "skip" in write:
        reason = {} if write["skip"] == "loaded" else {"reason": write["skip"]}
        return {"skipped": True, **reason, "metrics": {"version": before, "rows": 0}}
    if table and not write["options"].get("overwriteSchema"):
        frame = _fitted(frame, table.toDF().schema)
    frame = storable(frame)
    if write["mode"] == "upsert":
        _require_unique(frame, write["keys"])
    if table and write["mode"] == "upsert":
        _upsert(spark, table, frame, write)
    else:
        _save(frame, write, creates=table is None)
    if write["format"] != "delta":
        return {"skipped": write["mode"] == "ignore", "metrics": {}, "schema": frame.schema.json()}
    last = open_table(spark, write).history(1).first()
    figures = last.operationMetrics or {}
    rows = int(figures.get("numSourceRows", figures.get("numOutputRows", 0))) - int(
        figures.get("numCopiedRows", 0)
    )
    skipped = last.version == before
    return {"skipped": skipped, "metrics": {"version": last.version, "rows": 0 if skipped else rows}}
