"""Runs a stage's nodes in order: read, transform, write."""

import re
import time

from columns import Json, column, storable
from pyspark.sql import DataFrame, SparkSession
from queries import run_step
from reads import read_source
from streams import drain
from writes import open_table, write_rows

Frames = dict[str, DataFrame | None]


def _read(spark: SparkSession, source: Json, params: dict[str, str]) -> DataFrame | None:
    guide = open_table(spark, source["guided_by"]) if "guided_by" in source else None
    return refine(spark, read_source(spark, source, guide.toDF().schema if guide else None), source, params)


def refine(
    spark: SparkSession, frame: DataFrame | None, source: Json, params: dict[str, str]
) -> DataFrame | None:
    if "filter" in source:
        frame = run_step(spark, source["filter"], {"input": frame}, params)
    return (
        frame.select([column(name) for name in source["columns"]]) if frame and "columns" in source else frame
    )


def transform(
    spark: SparkSession, node: Json, main: DataFrame | None, frames: Frames, params: dict[str, str]
) -> DataFrame | None:
    rows = main
    for at, step in enumerate(node["steps"]):
        inputs = {
            "input": main,
            node["name"]: main,
            **{name: frames.get(name) for name in node["depends_on"]},
        }
        rows = run_step(spark, step, {**inputs, "previous": rows} if at else inputs, params)
    return rows


def _run_node(spark: SparkSession, node: Json, frames: Frames, params: dict[str, str]) -> Json:
    report: Json = {"node": node["name"]}
    main = (
        _read(spark, node["read"], params)
        if "read" in node
        else next(map(frames.get, node["depends_on"]), None)
    )
    rows = transform(spark, node, main, frames, params)
    if rows is not None and "output" in node:
        # Read back, so that this stage and later ones see the very same rows.
        storable(rows).write.mode("overwrite").parquet(node["output"])
        report["schema"] = rows.schema.json()
        rows = read_source(spark, {"kind": "staged", "uri": node["output"], "schema": report["schema"]})
        report["rows"] = rows.count()
    if rows is not None and "write" in node:
        report["write"] = write_rows(spark, rows, node["write"])
    frames[node["name"]] = rows
    return report


def _run_nodes(spark: SparkSession, job: Json, nodes: list[Json]) -> list[Json]:
    frames: Frames = {name: _read(spark, source, job["params"]) for name, source in job["inputs"].items()}
    reports = []
    for node in nodes:
        started = time.monotonic()
        try:
            report = _run_node(spark, node, frames, job["params"])
        except Exception as error:
            # A Java error starts with what Spark was doing; its last cause says what was wrong.
            cause = re.findall(r"^Caused by: [\w.$]+: (.+)", str(error), re.MULTILINE) or [error]
            raise RuntimeError(f'Node "{node["name"]}": {cause[-1]}') from error
        reports.append({**report, "durationMs": round((time.monotonic() - started) * 1000)})
    return reports


def _in_batch(node: Json, rows: DataFrame, batch: Json) -> Json:
    own = dict(node)
    if "read" in node:
        own["read"] = {**node["read"], "kind": "batch", "rows": rows}
    if "write" in node:
        txn = {
            "appId": f"lakestep/v1/spark-stream/{batch['query']}/{node['name']}",
            "version": batch["version"],
        }
        own["write"] = {
            **node["write"],
            "txn": txn,
            "options": {"mergeSchema": True, **node["write"]["options"]},
        }
    return own


def run_stage(spark: SparkSession, job: Json) -> list[Json]:
    source = job["nodes"][0].get("read", {})
    if source.get("kind") != "stream":
        return _run_nodes(spark, job, job["nodes"])
    drain(
        spark,
        source,
        lambda rows, batch: _run_nodes(
            rows.sparkSession, job, [_in_batch(node, rows, batch) for node in job["nodes"]]
        ),
    )
    return [{"node": node["name"], "durationMs": 0} for node in job["nodes"]]
