create table things (id integer primary key, flag boolean, at text, doc text, raw blob);
