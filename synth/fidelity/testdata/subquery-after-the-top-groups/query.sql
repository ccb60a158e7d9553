SELECT artist, plays, (SELECT sum(seconds) FROM tracks t WHERE t.artist = g.artist) FROM (SELECT artist, count(*) AS plays FROM plays GROUP BY artist) g ORDER BY plays DESC LIMIT 10;
