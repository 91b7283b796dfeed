create table players (
  id varchar(32) not null primary key,
  gold bigint not null
);

create table items (
  id varchar(32) not null primary key,
  title varchar(100) not null,
  price integer not null
);

create table purchases (
  id char(36) not null primary key,
  player_id varchar(32) not null references players (id),
  item_id varchar(32) not null references items (id),
  price integer not null
);

create index purchases_by_player on purchases (player_id);

insert into items (id, title, price) values
  ('potion', 'Healing potion', 5),
  ('shield', 'Oak shield', 80),
  ('sword', 'Iron sword', 120);
