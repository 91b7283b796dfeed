create table things (id integer auto_increment primary key, flag boolean, at datetime(3), doc json, raw blob);
