SELECT t.id FROM trucks t, LATERAL (SELECT speed FROM pings p WHERE p.truck_id = t.id ORDER BY at DESC LIMIT 1) last WHERE last.speed < 30;
