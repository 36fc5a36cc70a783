-- Stands in for the loader that fills the source.
create schema if not exists till;
create table if not exists till.sales (id int, product_id int, quantity int, loaded_at timestamptz);
truncate till.sales;
insert into till.sales values (1, 1, 2, now()), (2, 2, 1, now()), (3, 1, 4, now()), (4, 2, 0, now());
