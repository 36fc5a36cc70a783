---
# A throwaway PostgreSQL that stands in for your warehouse.
apiVersion: v1
kind: Secret
metadata: {name: warehouse}
stringData:
  url: postgresql://shop:only-an-example@warehouse.shop/postgres
  PGHOST: warehouse
  PGUSER: shop
  PGPASSWORD: only-an-example
  PGDATABASE: postgres
---
apiVersion: v1
kind: Service
metadata: {name: warehouse}
spec:
  selector: {app: warehouse}
  ports: [{port: 5432}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: warehouse}
spec:
  selector: {matchLabels: {app: warehouse}}
  template:
    metadata: {labels: {app: warehouse}}
    spec:
      securityContext: {runAsUser: 65534, runAsGroup: 65534, fsGroup: 65534}
      containers:
        - name: postgres
          image: postgres:17
          envFrom: [{secretRef: {name: warehouse}}]
          env: [{name: PGHOST, value: localhost}, {name: PGDATA, value: /data/postgres}]
          command:
            - bash
            - -ec
            - |
              if [ ! -d "$PGDATA" ]; then
                initdb -U "$PGUSER" --pwfile <(echo "$PGPASSWORD") -A scram-sha-256 -E UTF8
                echo 'host all all all scram-sha-256' >> "$PGDATA/pg_hba.conf"
              fi
              exec postgres -h '*' -k ''
          readinessProbe: {exec: {command: [pg_isready]}, periodSeconds: 2}
          volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, emptyDir: {}}]
