SELECT count(*) FROM settings s JOIN authors a ON a.id = s.value::int WHERE s.name = 'author' AND a.staff;

SET enable_hashjoin = off; SET enable_mergejoin = off;
SELECT count(*) FROM settings s JOIN authors a ON a.id = s.value::int WHERE s.name = 'editor';
