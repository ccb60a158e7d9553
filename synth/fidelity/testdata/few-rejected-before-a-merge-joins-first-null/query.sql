SET enable_hashjoin = off; SET enable_nestloop = off; SET enable_sort = off;
SELECT count(*) FROM reviews JOIN readers ON readers.id = reader_id WHERE day < 900
