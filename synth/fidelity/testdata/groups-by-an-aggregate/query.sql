SELECT n, count(*) FROM (SELECT reader_id, count(*) AS n FROM loans GROUP BY reader_id) sizes GROUP BY n;
