-- name: gold
select gold from players where id = :id;

-- name: earn
update players set gold = gold + :amount where id = :id;

-- name: addPlayer
insert into players (id, gold, guild_id) values (:id, :gold, :guild);

-- name: addItem
insert into items (id, player_id, label) values (:id, :player, :label);

-- name: addThing
insert into things (flag, at, doc, raw) values (:flag, :at, :doc, :raw);

-- name: total
select sum(gold) as total, count(*) as players, ':id -- it''s; text?' as note /* :nor this */ from players;

-- name: itemColumns
i.id as item_id, i.label as item_label

-- name: playerColumns
p.id, p.gold, g.id as guild_id, g.long_name as guild_long_name,
-- include: itemColumns

-- name: players
select
  -- include: playerColumns
from players p
left join guilds g on g.id = p.guild_id
left join items i on i.player_id = p.id
where p.id in (:ids)
order by i.id is null, i.id, p.id;
