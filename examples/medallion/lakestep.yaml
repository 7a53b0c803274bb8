# Bronze holds files as they come, silver clean rows, gold totals. On Azure each is an account of its own.
#   lakestep run orders --upload data/bronze/orders/2025-09-01.csv
#   lakestep run revenue
project: medallion
state: { connection: silver, path: _lakestep }

connections:
  bronze: { type: local, base_path: data/bronze }
  silver: { type: local, base_path: data/lake/silver }
  gold: { type: local, base_path: data/lake/gold }

pipelines:
  - pipeline: orders
    trigger:
      upload: { connection: bronze, prefix: orders/, suffix: .csv }
    nodes:
      - name: raw
        read:
          format: csv
          schema: order_id BIGINT, date DATE, country STRING, amount DECIMAL(10,2)
      - name: clean
        depends_on: [raw]
        transform:
          sql: SELECT order_id, date, upper(trim(country)) AS country, amount FROM raw WHERE amount > 0
        write: { connection: silver, path: orders, partition_by: [date] }

  - pipeline: revenue
    trigger:
      schedule: { cron: '0 6 * * 1-5', timezone: Europe/Berlin }
    nodes:
      - name: orders
        read: { connection: silver, path: orders, format: delta }
      - name: totals
        depends_on: [orders]
        transform:
          sql: SELECT country, count(*) AS orders, sum(amount) AS revenue FROM orders GROUP BY country
        write: { connection: gold, path: revenue, mode: overwrite }

environments:
  azure:
    production: true
    connections:
      bronze:
        type: azure_adls
        account: shopbronze
        container: bronze
        key_vault_name: shop-vault
        secret_name: bronze-key
      silver:
        type: azure_adls
        account: shopsilver
        container: silver
        key_vault_name: shop-vault
        secret_name: silver-key
      gold: { type: azure_adls, account: shopgold, container: gold, auth_mode: managed_identity }
  gcp:
    production: true
    connections:
      bronze: { type: gcs, bucket: shop-bronze }
      silver: { type: gcs, bucket: shop-silver }
      gold: { type: gcs, bucket: shop-gold }
