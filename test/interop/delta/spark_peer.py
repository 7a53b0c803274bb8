"""Spark with Delta, as a peer."""

from pyspark.sql import SparkSession
from serve import serve

spark = SparkSession.builder.getOrCreate()


def sql(statement):
    return [row.asDict(recursive=True) for row in spark.sql(statement).collect()]


def dump(query, target):
    spark.sql(query).write.option("mapreduce.fileoutputcommitter.marksuccessfuljobs", "false").parquet(target)


serve(sql=sql, dump=dump)
