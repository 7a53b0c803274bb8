# One pipeline for each kind of thing that lakestep stores.
project: shop
state: { connection: state }
model_registry_path: lake:models

connections:
  landing: { type: local, base_path: landing }
  lake: { type: local, base_path: lake }
  state: { type: local, base_path: state }
  db: { type: jdbc, url: 'jdbc:sqlite:orders.db' }
  s3: { type: s3, bucket: landing, endpoint: '${ENDPOINT}' }
  gcs: { type: gcs, bucket: landing, endpoint: '${ENDPOINT}' }
  azure:
    type: azure_adls
    account: shop
    container: landing
    endpoint: '${ENDPOINT}/shop'
    auth_mode: direct_key
    account_key: '${AZURE_KEY}'

pipelines:
  - pipeline: sales
    trigger: { upload: { connection: landing, prefix: sales/, suffix: .csv } }
    nodes:
      - name: raw
        read: { format: csv }
        expect: { not_null: [amount], on_fail: quarantine }
        write:
          connection: lake
          path: sales
          partition_by: [day]
          # So that some ids of uploads are in a checkpoint, and some in a commit after it.
          options: { delta.checkpointInterval: 2 }

  - pipeline: archive
    trigger: { upload: { connection: landing, prefix: sales/, suffix: .csv } }
    nodes:
      - { name: raw, read: { format: csv }, write: { connection: lake, path: archive, format: parquet } }

  - pipeline: customers
    trigger: { upload: { connection: landing, prefix: customers/ } }
    nodes:
      - name: raw
        read: { format: csv }
        write: { connection: lake, path: customers, mode: upsert, keys: [id] }

  - pipeline: daily
    trigger: { schedule: { cron: '0 6 * * *', timezone: Europe/Berlin } }
    params: { day: yesterday, label: plain }
    nodes:
      - name: sales
        read: { connection: lake, path: sales, format: delta, partition_filter: day = $day }
      - name: totals
        depends_on: [sales]
        transform: { sql: 'SELECT day, $label AS label, sum(amount) AS total FROM sales GROUP BY ALL' }
        model_artifacts: [{ name: totals, type: lookup }]
      - { name: save, depends_on: [totals], write: { connection: lake, path: daily } }

  - pipeline: orders
    nodes:
      - name: raw
        read: { connection: db, path: orders, options: { cursor_column: id } }
        write: { connection: lake, path: orders }

  - pipeline: clicks
    streaming: { trigger: { type: available_now } }
    nodes:
      - name: clicks
        read:
          format: file_stream
          connection: landing
          path: clicks
          schema: id BIGINT, page STRING, clicked_at TIMESTAMP
          options: { file_format: json }
          watermark: { column: clicked_at, delay: 5 minutes }
        transform: { sql: 'SELECT DISTINCT ON (id) * FROM input' }
        write: { connection: lake, path: clicks }
      - name: views
        depends_on: [clicks]
        transform:
          sql: SELECT window.start AS starts_at, count(*) AS views FROM clicks GROUP BY window(clicked_at, '10 minutes')
        write: { connection: lake, path: views }

  # Its last node ends the process, which leaves a pinned and a staged manifest behind.
  - pipeline: interrupted
    nodes:
      - { name: pinned, read: { connection: lake, path: customers, format: delta } }
      - { name: staged, read: { connection: landing, path: sales/1.csv } }
      - name: save
        depends_on: [pinned, staged]
        transform:
          steps:
            - sql: SELECT name, amount FROM pinned JOIN staged USING (id)
            - function: crash.mjs#crash
        write: { connection: lake, path: interrupted }

  - pipeline: from_s3
    trigger: { upload: { connection: s3 } }
    nodes: [{ name: raw, read: { format: csv }, write: { connection: lake, path: from_s3 } }]

  - pipeline: from_gcs
    trigger: { upload: { connection: gcs } }
    nodes: [{ name: raw, read: { format: csv }, write: { connection: lake, path: from_gcs } }]

  # It overwrites, so its upload is known only through the record under `state/uploads/`.
  - pipeline: from_azure
    trigger: { upload: { connection: azure } }
    nodes:
      [{ name: raw, read: { format: csv }, write: { connection: lake, path: from_azure, mode: overwrite } }]
