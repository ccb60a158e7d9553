SELECT id, (SELECT max(at) FROM readings WHERE machine_id = m.id AND level = 'fault') FROM machines m WHERE site = 1;

SELECT id, first.at FROM machines m, LATERAL (SELECT at FROM readings WHERE machine_id = m.id AND level = 'fault' ORDER BY at LIMIT 1) first WHERE site = 2;
