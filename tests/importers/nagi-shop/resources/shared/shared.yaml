apiVersion: nagi.io/v1alpha1
kind: Connection
metadata: {name: Local_DB}
spec: {type: duckdb, path: shop.duckdb}
---
apiVersion: nagi.io/v1alpha1
kind: Identity
metadata: {name: writer}
spec:
  type: env
  env: {TOKEN: "${WRITER_TOKEN}", ROLE: writer}
---
apiVersion: nagi.io/v1alpha1
kind: Conditions
metadata: {name: fresh}
spec:
  - {name: fresh, type: Freshness, column: loaded_at, maxAge: 1month 2days, interval: 1h}
---
apiVersion: nagi.io/v1alpha1
kind: Conditions
metadata: {name: file_exists}
spec:
  - {name: exists, type: Command, run: [test, -f, "{{ asset.name }}.csv"]}
---
apiVersion: nagi.io/v1alpha1
kind: Sync
metadata: {name: write_file}
spec:
  identity: writer
  timeout: 5m
  pre: {type: Command, args: [echo, "{{ sync.cache }}"], timeout: 10s}
  run:
    type: Command
    args: [touch, "{{ asset.name }}.csv"]
    env: {ROLE: admin, DSN: "$5@${DB_HOST}"}
