-- name: addPlayer
insert into players (id, gold) values (:id, :gold) on duplicate key update id = id;
