SELECT sensor FROM readings GROUP BY sensor HAVING max(day) < 250;

SELECT sensor FROM readings GROUP BY sensor HAVING avg(level) > 60;

SELECT sensor FROM readings GROUP BY sensor HAVING count(*) FILTER (WHERE fault) > 0.1 * count(*) AND bool_or(fault);

SELECT sensor FROM readings GROUP BY sensor HAVING count(DISTINCT code) < 5;
