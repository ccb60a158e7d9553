SELECT a.family, a.genus, count(*) FROM sightings s JOIN animals a ON a.id = s.animal_id GROUP BY ROLLUP (a.family, a.genus)
