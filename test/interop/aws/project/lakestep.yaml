# Environment "cloud" is deployed, and "laptop" runs from the command line for comparison.
project: depot
state: { connection: lake, path: _lakestep }
plugins: { rates: code.ts#rates }

pipelines:
  # A diamond, with a SQL file, a TypeScript step, a quarantine and two targets.
  - pipeline: orders
    trigger:
      upload: { connection: landing, prefix: orders/, suffix: .csv }
    nodes:
      - name: raw
        read: { format: csv, schema: 'id BIGINT, day DATE, amount DECIMAL(10,2)' }
      - name: big
        depends_on: [raw]
        transform: { sql_file: big.sql }
      - name: small
        depends_on: [raw]
        transform:
          steps:
            - SELECT *, 'small' AS size FROM raw WHERE amount < 100
            - function: code.ts#copy
      - name: save
        depends_on: [big, small]
        transform: { sql: SELECT * FROM big UNION ALL SELECT * FROM small }
        expect: { sql: amount > 0, on_fail: quarantine }
        write:
          connection: lake
          path: orders
          partition_by: [day]
          catalog: { type: glue, database: 'depot_${LAKESTEP_ENV}', table: orders }

  - pipeline: totals
    trigger:
      schedule: { cron: 0 3 * * *, timezone: America/New_York }
    params: { day: yesterday }
    nodes:
      - name: orders
        read:
          catalog: { type: glue, database: 'depot_${LAKESTEP_ENV}', table: orders }
          partition_filter: day = $day
      - name: pinned
        read: { connection: lake, path: orders, format: delta }
      - name: fees
        read: { connection: partner, path: fees.csv }
      - name: rates
        read: { format: rates }
      - name: total
        depends_on: [orders, pinned, fees, rates]
        transform:
          sql: >
            SELECT day, sum(amount) * any_value(rate) + any_value(fee) AS total, (SELECT count(*) FROM pinned) AS all_orders
            FROM orders, fees, rates GROUP BY day
        write: { connection: lake, path: totals }
      - name: export
        depends_on: [total]
        write:
          connection: lake
          path: export
          format: parquet
          partition_by: [day]
          catalog: { type: glue, database: 'depot_${LAKESTEP_ENV}', table: export }

  - pipeline: clicks
    trigger:
      upload: { connection: landing, prefix: clicks/ }
    nodes:
      - { name: raw, read: { format: csv } }
      - { name: save, depends_on: [raw], write: { connection: lake, path: clicks } }

  - pipeline: stock
    fuse: true
    trigger:
      upload: { connection: legacy, prefix: stock/ }
    nodes:
      - { name: load, read: { format: csv }, write: { connection: lake, path: stock, mode: overwrite } }

  - pipeline: views
    fuse: true
    trigger:
      upload: { connection: landing, prefix: views/ }
    nodes:
      - { name: load, read: { format: csv, schema: id INT }, write: { connection: lake, path: views } }

  - pipeline: tick
    fuse: true
    trigger:
      schedule: { cron: 0 * * * * }
    params: { at: now }
    nodes:
      - { name: tick, transform: { sql: SELECT $at AS fired }, write: { connection: lake, path: ticks } }

  - pipeline: people
    nodes:
      - name: source
        read:
          connection: database
          format: jdbc
          options:
            { dbtable: people, partition_column: id, num_partitions: 3, cursor_column: id, fan_out: true }
      - { name: save, depends_on: [source], write: { connection: lake, path: people } }

  # Corrections, a quarantine, and random rows that reach two tables. The second fails until gate.csv says true.
  - pipeline: bills
    trigger:
      upload: { connection: landing, prefix: bills/, on_change: replace, after_load: { delete: true } }
    nodes:
      - name: raw
        read: { format: csv }
        expect: { sql: id > 0, on_fail: quarantine }
      - name: first
        depends_on: [raw]
        transform: { sql: 'SELECT id, CAST(uuid() AS VARCHAR) AS token FROM raw' }
        write: { connection: lake, path: bills }
      - { name: gate, read: { connection: partner, path: gate.csv, schema: state STRING } }
      - name: second
        depends_on: [first, gate]
        transform: { sql: 'SELECT id, token FROM first, gate WHERE CAST(state AS BOOLEAN)' }
        write: { connection: lake, path: bills_audit }

  - pipeline: prices
    trigger:
      upload: { connection: landing, prefix: prices/ }
    nodes:
      - { name: raw, read: { format: csv } }
      - name: save
        depends_on: [raw]
        write: { connection: lake, path: prices, mode: upsert, keys: [id] }

  # Two pipelines take the same files, and the last to end moves them.
  - pipeline: scans
    trigger:
      upload:
        connection: landing
        prefix: scans/new/
        after_load: { move_to: { connection: lake, path: done } }
    nodes:
      - { name: load, read: { format: csv }, write: { connection: lake, path: scans } }

  - pipeline: copies
    trigger:
      upload: { connection: landing, prefix: scans/ }
    nodes:
      - { name: load, read: { format: csv }, write: { connection: lake, path: copies, format: parquet } }

  # The same four, each in one function.
  - pipeline: bills_fused
    fuse: true
    trigger:
      upload: { connection: landing, prefix: bills_fused/, on_change: replace, after_load: { delete: true } }
    nodes:
      - name: raw
        read: { format: csv }
        expect: { sql: id > 0, on_fail: quarantine }
      - name: first
        depends_on: [raw]
        transform: { sql: 'SELECT id, CAST(uuid() AS VARCHAR) AS token FROM raw' }
        write: { connection: lake, path: bills_fused }
      - { name: gate, read: { connection: partner, path: gate.csv, schema: state STRING } }
      - name: second
        depends_on: [first, gate]
        transform: { sql: 'SELECT id, token FROM first, gate WHERE CAST(state AS BOOLEAN)' }
        write: { connection: lake, path: bills_fused_audit }

  - pipeline: prices_fused
    fuse: true
    trigger:
      upload: { connection: landing, prefix: prices_fused/ }
    nodes:
      - { name: raw, read: { format: csv } }
      - name: save
        depends_on: [raw]
        write: { connection: lake, path: prices_fused, mode: upsert, keys: [id] }

  - pipeline: scans_fused
    fuse: true
    trigger:
      upload:
        connection: landing
        prefix: scans_fused/new/
        after_load: { move_to: { connection: lake, path: done } }
    nodes:
      - { name: load, read: { format: csv }, write: { connection: lake, path: scans_fused } }

  - pipeline: copies_fused
    fuse: true
    trigger:
      upload: { connection: landing, prefix: scans_fused/ }
    nodes:
      - {
          name: load,
          read: { format: csv },
          write: { connection: lake, path: copies_fused, format: parquet },
        }

connections:
  database:
    type: jdbc
    dialect: postgresql
    url: { provider: aws_secrets_manager, name: depot/database, key: url }
    user: { provider: aws_secrets_manager, name: depot/database, key: user }
    password: { provider: aws_secrets_manager, name: depot/database, key: password }
  legacy: { type: s3, bucket: depot-legacy }
  partner:
    type: s3
    bucket: partner
    access_key_id: { provider: aws_ssm, name: /depot/partner-id }
    secret_access_key: { provider: aws_secrets_manager, name: depot/partner, key: secret }

environments:
  cloud:
    aws: { existing_buckets: [depot-legacy] }
    connections:
      landing: { type: s3, bucket: depot-landing }
      lake: { type: s3, bucket: depot-lake, path_prefix: data }
  laptop:
    connections:
      landing: { type: s3, bucket: depot-landing }
      lake: { type: s3, bucket: depot-lake, path_prefix: laptop }
