SELECT listing, sum(views) FROM listing_days WHERE day BETWEEN '2024-02-01' AND '2024-02-07' GROUP BY listing;

SET enable_bitmapscan = off; SET enable_seqscan = off; SET enable_mergejoin = off; SET enable_hashjoin = off;
SELECT sum(views) FROM generate_series(700, 760) l JOIN listing_days ON listing = l;
