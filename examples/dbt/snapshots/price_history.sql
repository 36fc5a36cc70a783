{% snapshot price_history %}
{{ config(target_schema="bakery", unique_key="id", strategy="check", check_cols=["cents"]) }}
select * from {{ ref("products") }}
{% endsnapshot %}
