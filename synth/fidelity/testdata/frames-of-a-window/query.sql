SELECT count(*) FROM (SELECT level - lag(level, 2) OVER (PARTITION BY meter ORDER BY at) AS rise FROM ticks) t WHERE rise > 20;

SELECT count(*) FROM (SELECT sum(used) OVER (PARTITION BY meter ORDER BY at ROWS BETWEEN 2 PRECEDING AND CURRENT ROW) AS lately FROM ticks) t WHERE lately >= 80;
