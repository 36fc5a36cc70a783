# raw-orders ──── stg-orders ────┬─ fct-orders ────┬─ revenue-by-country
# raw-customers ─ stg-customers ─┴─ dim-customers ─┘
# fct-orders reads both staging tables; dim-customers reads stg-customers alone.
---
apiVersion: trueup.dev/v1alpha1
kind: Asset
metadata: {name: raw-orders, labels: {layer: raw}}
spec:
  connection: warehouse
  modelName: raw_orders
  onDrift:
    - conditionsRef: loaded-today
      syncRef: rebuild
      with:
        select: |
          select *, now() as loaded_at
          from (values (1, 1, 1250, 'paid'), (2, 1, 800, 'paid'), (3, 2, 4000, 'paid'),
                       (4, 3, 995, 'cancelled'), (5, 3, 300, 'paid')) as orders (id, customer_id, cents, status)
---
apiVersion: trueup.dev/v1alpha1
kind: Asset
metadata: {name: raw-customers, labels: {layer: raw}}
spec:
  connection: warehouse
  modelName: raw_customers
  onDrift:
    - conditionsRef: loaded-today
      syncRef: rebuild
      with:
        select: |
          select *, now() as loaded_at
          from (values (1, 'de'), (2, 'FR'), (3, 'De')) as customers (id, country)
---
apiVersion: trueup.dev/v1alpha1
kind: Asset
metadata: {name: stg-orders, labels: {layer: staging}}
spec:
  upstreams: [raw-orders]
  connection: warehouse
  modelName: stg_orders
  onDrift:
    - conditionsRef: has-rows
      syncRef: rebuild
      with:
        select: |
          select id, customer_id, round(cents / 100.0, 2) as amount from raw_orders where status = 'paid'
---
apiVersion: trueup.dev/v1alpha1
kind: Asset
metadata: {name: stg-customers, labels: {layer: staging}}
spec:
  upstreams: [raw-customers]
  connection: warehouse
  modelName: stg_customers
  onDrift:
    - conditionsRef: has-rows
      syncRef: rebuild
      with:
        select: |
          select id, upper(country) as country from raw_customers
---
apiVersion: trueup.dev/v1alpha1
kind: Asset
metadata: {name: fct-orders, labels: {layer: marts}}
spec:
  upstreams: [stg-orders, stg-customers]
  connection: warehouse
  modelName: fct_orders
  onDrift:
    - conditionsRef: has-rows
      syncRef: rebuild
      with:
        select: |
          select o.* from stg_orders o join stg_customers c on c.id = o.customer_id
---
apiVersion: trueup.dev/v1alpha1
kind: Asset
metadata: {name: dim-customers, labels: {layer: marts}}
spec:
  upstreams: [stg-customers]
  connection: warehouse
  modelName: dim_customers
  onDrift:
    - conditionsRef: has-rows
      syncRef: rebuild
      with:
        select: |
          select id, country, country = 'DE' as domestic from stg_customers
---
apiVersion: trueup.dev/v1alpha1
kind: Asset
metadata: {name: revenue-by-country, labels: {layer: marts}}
spec:
  upstreams: [fct-orders, dim-customers]
  connection: warehouse
  modelName: revenue_by_country
  onDrift:
    - conditionsRef: has-rows
      syncRef: rebuild
      with:
        select: |
          select country, sum(amount) as revenue
          from fct_orders join dim_customers c on c.id = customer_id group by country order by country
    # With no sync, an entry only monitors. Any program can be a condition: exit code 0 is Ready.
    - conditions:
        - name: adds-up
          type: Command
          run:
            - sh
            - -c
            - test "$(psql -Atc 'select sum(revenue) from revenue_by_country')" = "$(psql -Atc 'select sum(amount) from fct_orders')"
  pod:
    image: postgres:17
    envFrom: [{secretRef: {name: warehouse}}]
