-- test: rows=2 buffers=2
-- The index is on an IMMUTABLE wrapper that is declared in C over the unaccent extension's own library.
-- A right copy has the index, and runs the query through it.
CREATE EXTENSION unaccent;
CREATE FUNCTION strip_accents_with(regdictionary, text) RETURNS text LANGUAGE c IMMUTABLE STRICT AS '$libdir/unaccent', 'unaccent_dict';
CREATE FUNCTION strip_accents(text) RETURNS text LANGUAGE sql IMMUTABLE STRICT RETURN strip_accents_with('public.unaccent', $1);
CREATE TABLE authors (
  id int PRIMARY KEY,
  surname text NOT NULL,
  born int NOT NULL
);
INSERT INTO authors SELECT i, CASE WHEN i % 5 = 0 THEN 'Müller' ELSE 'Pérez ' || i % 9000 END, 1900 + i % 101 FROM generate_series(1, 150000) i;
CREATE INDEX ON authors (strip_accents(surname));
VACUUM ANALYZE;
