SELECT count(*) FROM (SELECT at - lag(at) OVER (PARTITION BY visitor ORDER BY at) AS gap FROM clicks) gaps WHERE gap > interval '30 days'
