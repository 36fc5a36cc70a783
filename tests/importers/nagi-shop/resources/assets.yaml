apiVersion: nagi.io/v1alpha1
kind: Asset
metadata: {name: Raw_Orders, labels: {team: data eng}}
spec:
  connection: Local_DB
  onDrift:
    - {conditions: fresh, sync: nagi-skip-sync}
---
apiVersion: nagi.io/v1alpha1
kind: Asset
metadata: {name: daily_sales}
spec:
  upstreams: [Raw_Orders]
  onDrift:
    - {conditions: file_exists, sync: write_file, with: {cache: on}}
