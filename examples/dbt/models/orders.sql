{{ config(materialized="view") }}
select id, product_id, quantity from {{ ref("paid_sales") }}
