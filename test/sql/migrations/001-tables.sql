create table players (id varchar(40) not null primary key, gold bigint not null, guild_id integer);
create table guilds (id integer not null primary key, long_name varchar(200) not null);
create table items (id bigint not null primary key, player_id varchar(40) not null, label varchar(200));
insert into players (id, gold) values ('a', 100), ('b', 100);
