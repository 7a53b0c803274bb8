"""Spark with Delta, as a peer."""

from pyspark.sql import SparkSession
from serve import serve

spark = SparkSession.builder.getOrCreate()


def sql(statement):
    return [row.asDict(recursive=True) for row in spark.sql(statement).collect()]


def dump(query, target):
    spark.sql(query).write.option("mapreduce.fileoutputcommitter.marksuccessfuljobs", "false").parquet(target)


def checkpoint(table):
    log = spark._jvm.org.apache.spark.sql.delta.DeltaLog.forTable(spark._jsparkSession, table)
    log.checkpoint()


serve(sql=sql, dump=dump, checkpoint=checkpoint)
