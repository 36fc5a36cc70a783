{{ config(materialized="ephemeral") }}
select * from {{ source("till", "sales") }} where quantity > 0
