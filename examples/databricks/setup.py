# Databricks notebook source
# Checks, from inside the workspace, what a lakestep pipeline needs there, and prints what is missing.
# Import it, fill in the widgets, and run it as the identity that lakestep uses.

import shlex

from databricks.sdk.runtime import dbutils, spark

for widget in ("schema", "location", "secret_scope", "secret_name", "key_vault"):
    dbutils.widgets.text(widget, "")

# COMMAND ----------

value = dbutils.widgets.get


def quote(*parts: str) -> str:
    return ".".join("`" + part.replace("`", "``") + "`" for part in parts)


def check(what: str, attempt, remedy: str) -> None:
    try:
        attempt()
        print(f"ok      {what}")
    except Exception as error:
        print(f"FAILED  {what}: {str(error).splitlines()[0]}\n        {remedy}")


user = quote(spark.sql("SELECT current_user()").first()[0])
print(f"Running as {user}")

if value("schema"):
    catalog, schema = quote(value("schema").split(".")[0]), quote(*value("schema").split("."))
    check(
        f"catalog {catalog}",
        lambda: spark.sql(f"SHOW SCHEMAS IN {catalog}").collect(),
        f"GRANT USE CATALOG ON CATALOG {catalog} TO {user};",
    )
    check(
        f"schema {schema}",
        lambda: spark.sql(f"SHOW TABLES IN {schema}").collect(),
        f"GRANT USE SCHEMA, CREATE TABLE, SELECT, MODIFY ON SCHEMA {schema} TO {user};",
    )

if value("location"):
    probe = f"{value('location').rstrip('/')}/_lakestep_setup_probe"
    check(
        f"writing to {value('location')}",
        lambda: dbutils.fs.put(probe, "", True) and dbutils.fs.rm(probe),
        f"GRANT READ FILES, WRITE FILES ON EXTERNAL LOCATION <the one that covers it> TO {user};",
    )

if value("secret_scope"):
    vault = f"$(az keyvault show --name {shlex.quote(value('key_vault') or '<vault>')} --query id -o tsv)"
    principal = "$(az ad sp list --display-name AzureDatabricks --query '[0].id' -o tsv)"
    check(
        f"secret {value('secret_scope')}/{value('secret_name')}",
        lambda: dbutils.secrets.get(value("secret_scope"), value("secret_name")),
        f"az role assignment create --role 'Key Vault Secrets User' --assignee {principal} --scope {vault}",
    )
