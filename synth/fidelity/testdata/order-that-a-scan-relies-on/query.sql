SELECT * FROM views WHERE at >= '2024-02-10' ORDER BY at;

SELECT count(*) FROM (SELECT at - lag(at) OVER (PARTITION BY reader ORDER BY at) AS gap FROM views WHERE at >= '2024-02-10') gaps WHERE gap > interval '30 minutes';
