SELECT count(*) FROM (SELECT row_number() OVER (PARTITION BY device ORDER BY at DESC) AS n FROM readings WHERE level > 0.45) numbered WHERE n <= 20

SELECT count(*) FROM (SELECT row_number() OVER (PARTITION BY device ORDER BY at) AS n FROM readings WHERE level < 0.01) numbered WHERE n > 1

SELECT count(*) FROM (SELECT row_number() OVER (PARTITION BY device ORDER BY at) AS n FROM readings WHERE level > 0.3) numbered WHERE n BETWEEN 2 AND 4
