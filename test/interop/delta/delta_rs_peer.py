"""delta-rs, as a peer. In a query the table is `t`."""

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, QueryBuilder, write_deltalake
from serve import serve


def query(table, statement):
    return pa.table(QueryBuilder().register("t", DeltaTable(table)).execute(statement).read_all())


def write(table, source, options):
    write_deltalake(table, pq.read_table(source), **options)


def changes(table, start, target):
    pq.write_table(pa.table(DeltaTable(table).load_cdf(starting_version=start).read_all()), target)


def widen(table, target):
    """Casts every data file to the table's schema, for a table that delta-rs opens but does not scan."""
    opened = DeltaTable(table)
    schema = pa.schema(opened.schema().to_arrow())
    files = [pq.read_table(path).cast(schema) for path in opened.file_uris()]
    pq.write_table(pa.concat_tables(files), target)


def vacuum(table):
    return DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False, full=True)


serve(
    sql=lambda table, statement: query(table, statement).to_pylist(),
    dump=lambda table, target: pq.write_table(query(table, "SELECT * FROM t"), target),
    count=lambda table, filters: DeltaTable(table).to_pyarrow_table(filters=[tuple(filters)]).num_rows,
    write=write,
    changes=changes,
    widen=widen,
    compact=lambda table: DeltaTable(table).optimize.compact(),
    vacuum=vacuum,
    call=lambda table, method, *arguments: getattr(DeltaTable(table), method)(*arguments),
)
