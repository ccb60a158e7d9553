SELECT count(*) FROM shelves s JOIN tools t ON (t.tenant, t.id) = (s.tenant, s.tool) WHERE s.tenant = 2 AND pieces < 10;

SET enable_indexscan = off;
SELECT max(note) FROM jobs WHERE tenant = 3 AND open;

SET enable_indexscan = off; SET enable_seqscan = off;
SELECT max(note) FROM jobs WHERE tenant = 4;
