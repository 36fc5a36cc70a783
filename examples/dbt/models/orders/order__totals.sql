-- It has no tests, and as a Kubernetes name it would be the same as order_totals.
{{ config(materialized="view", tags=["finance"]) }}
select sum(cents) as cents from {{ ref("order_totals") }}
