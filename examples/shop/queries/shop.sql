-- name: items
select id, title, price from items order by price;

-- name: addPlayer
insert into players (id, gold) values (:id, :gold) on conflict do nothing;

-- Checking and charging in one statement keeps two purchases from spending the same gold.
-- name: charge
update players set gold = gold - :price where id = :player and gold >= :price;

-- name: gold
select gold from players where id = :player;

-- name: addPurchase
insert into purchases (id, player_id, item_id, price) values (:id, :player, :item, :price);

-- name: purchaseColumns
p.id as purchase_id, p.price as purchase_price,
i.id as purchase_item_id, i.title as purchase_item_title, i.price as purchase_item_price

-- name: account
select players.id, players.gold,
  -- include: purchaseColumns
from players
left join purchases p on p.player_id = players.id
left join items i on i.id = p.item_id
where players.id = :player
order by i.price, p.id;
