{{ config(materialized="table", tags=["finance", "daily"]) }}
select products.name, sum(orders.quantity * products.cents) as cents
from {{ ref("orders") }} as orders
join {{ ref("products") }} as products on products.id = orders.product_id
group by products.name
