SELECT meter, sum(units) FROM readings GROUP BY meter;

SELECT count(*) FROM readings a JOIN readings b USING (meter) WHERE a.read_on = '2024-01-05' AND b.read_on = '2024-03-05';
