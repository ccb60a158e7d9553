SET enable_nestloop = off; SET enable_hashjoin = off; SET enable_seqscan = off; SET enable_bitmapscan = off; SET join_collapse_limit = 1;
SELECT f.id, r.id FROM faults f JOIN owners o ON o.id = f.owner LEFT JOIN repairs r ON r.fault = f.id AND r.booked WHERE f.open AND o.active;
