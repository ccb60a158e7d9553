SELECT count(*) FROM leases WHERE daterange(begins, ends) @> date '2022-03-01';

SELECT avg(rent / rooms), max(ln(rooms)) FROM leases WHERE state = 'signed';

SELECT count(*) FROM offers WHERE id < 100;
