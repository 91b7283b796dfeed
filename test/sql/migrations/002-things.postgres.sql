create table things (id serial primary key, flag boolean, at timestamptz, doc jsonb, raw bytea);
