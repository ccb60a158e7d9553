SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_bitmapscan = off; SET enable_memoize = off; SET enable_hashagg = off; SET enable_sort = off;
SELECT count(*) FROM customers c WHERE vip AND EXISTS (SELECT FROM calls WHERE customer = c.id AND dropped);
