SELECT count(*) FROM trips JOIN trucks t ON t.id = truck_id JOIN depots p ON p.id = t.depot_id JOIN drivers d ON d.id = driver_id WHERE d.region <> p.region;

SELECT count(*) FROM tests x JOIN trucks t ON t.id = truck_id WHERE NOT EXISTS (SELECT FROM permits p WHERE p.driver_id = x.driver_id AND p.class = t.class);
