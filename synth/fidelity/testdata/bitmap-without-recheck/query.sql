SET enable_indexscan = off; SET enable_seqscan = off;
SELECT count(*) FROM alarms WHERE NOT cleared AND site_id < 5;

SELECT count(*) FROM alarms;
