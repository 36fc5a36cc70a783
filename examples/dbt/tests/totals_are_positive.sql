select * from {{ ref("order_totals") }} where cents <= 0
