-- The routines that run for every table are in PL/pgSQL, which keeps its plans.
CREATE FUNCTION pgrepro.copy_fillfactor(relation regclass, factor int) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  options text[];
BEGIN
  -- ALTER refuses factors below 10, which the server honours, and reorders the options.
  SELECT nullif(ARRAY(
    SELECT CASE WHEN o LIKE 'fillfactor=%' THEN 'fillfactor=' || factor ELSE o END
    FROM unnest(CASE WHEN reloptions::text LIKE '%fillfactor=%' THEN reloptions ELSE reloptions || 'fillfactor='::text END) o
    WHERE factor IS NOT NULL OR o NOT LIKE 'fillfactor=%'), '{}')
  INTO options FROM pg_class WHERE oid = relation;
  UPDATE pg_class SET reloptions = options WHERE oid = relation AND reloptions IS DISTINCT FROM options;
END $$;

-- Runs code as the owner, on a table stripped of its rules, and rolls it all back. What stays
-- is the length of the files and the visibility map. The code may reach the bundle's functions,
-- so it runs inside a SECURITY DEFINER function, where the role cannot be changed.
CREATE FUNCTION pgrepro.copy_sandbox(heap regclass, index regclass, code text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  UPDATE pg_class SET relkind = 'r', relchecks = 0, relhastriggers = false, relhasrules = false, relrowsecurity = false,
    relispartition = false, reloptions = CASE WHEN index IS NULL THEN '{fillfactor=1}'::text[] END WHERE oid = heap;
  UPDATE pg_attribute SET attnotnull = false, attidentity = '', attgenerated = '' WHERE attrelid = heap AND attnum > 0;
  UPDATE pg_index SET indisready = indexrelid IS NOT DISTINCT FROM index, indisunique = false, indisexclusion = false, indpred = NULL
    WHERE indrelid = heap;
  UPDATE pg_class SET reloptions = '{deduplicate_items=off}' WHERE oid = index AND relam = (SELECT oid FROM pg_am WHERE amname = 'btree');
  EXECUTE format('CREATE FUNCTION pg_temp.sandbox() RETURNS void SECURITY DEFINER LANGUAGE plpgsql AS %L', E'#variable_conflict use_variable\nBEGIN ' || code || ' END');
  EXECUTE format('ALTER FUNCTION pg_temp.sandbox() OWNER TO %I', (SELECT owner FROM pgrepro.copy_login));
  EXECUTE 'SELECT pg_temp.sandbox()';
  RAISE SQLSTATE 'PR000';
EXCEPTION
  WHEN SQLSTATE 'PR000' THEN NULL;
  WHEN disk_full THEN RAISE;
  WHEN OTHERS THEN PERFORM pgrepro.copy_warn(format('%s is not laid out as in production: %s', coalesce(index, heap), SQLERRM));
END $$;

-- Lengthens a table, or one of its indexes, with rows of nulls. Each round adds fewer rows
-- than the missing pages hold, so the length is met and not passed.
CREATE FUNCTION pgrepro.copy_grow(heap regclass, index regclass, pages int8) RETURNS void LANGUAGE sql AS $$
  SELECT pgrepro.copy_sandbox(heap, index, format($code$
    FOR round IN 1..10000 LOOP
      EXIT WHEN pgrepro.copy_pages(%2$s) >= %3$s;
      INSERT INTO %1$s SELECT (NULL::%4$s).* FROM generate_series(1, greatest(%5$s, (%3$s - pgrepro.copy_pages(%2$s) - 1) * %6$s));
    END LOOP;$code$,
    heap, coalesce(index, heap)::oid, pages, (SELECT reltype::regtype FROM pg_class WHERE oid = heap),
    CASE WHEN index IS NULL THEN 1 ELSE 100 END, CASE WHEN index IS NULL THEN 1 ELSE 150 END))
  WHERE pgrepro.copy_pages(coalesce(index, heap)) < pages
$$;

-- Clears the all-visible mark of a share of the pages from first on, by deleting a row of each.
CREATE FUNCTION pgrepro.copy_unvacuum(heap regclass, first int8, pages int8, share float8) RETURNS void LANGUAGE sql AS $$
  SELECT pgrepro.copy_sandbox(heap, NULL, format($code$
    SET LOCAL enable_seqscan = off;
    FOR batch IN 0..%3$s / 100000 LOOP
      DELETE FROM ONLY %1$s WHERE ctid = ANY (ARRAY(
        SELECT ('(' || page || ',1)')::tid FROM generate_series(greatest(%2$s, batch * 100000), least(%3$s, (batch + 1) * 100000) - 1) page
        WHERE floor((page + 1) * %4$s + 0.5) > floor(page * %4$s + 0.5)));
    END LOOP;$code$, heap, first, pages, share))
$$;

-- Writes pg_class. The planner multiplies reltuples / relpages by the file's length, so where
-- that is not production's, the figures are set to give production's estimate all the same.
CREATE FUNCTION pgrepro.copy_figures(figures json) RETURNS void LANGUAGE sql AS $$
  UPDATE pg_class c SET
    relpages = CASE WHEN exact THEN f.relpages ELSE length END,
    reltuples = CASE WHEN f.reltuples < 0 AND current_setting('server_version_num')::int < 140000 THEN 0
                     WHEN exact OR f.pages = 0 OR f.relpages <= 0 THEN f.reltuples
                     ELSE f.reltuples / f.relpages * f.pages END,
    relallvisible = CASE WHEN exact OR f.pages = 0 THEN f.relallvisible ELSE least(1, f.relallvisible::float8 / f.pages) * length END
  FROM json_to_recordset(figures) f(relation text, pages int8, relpages int, reltuples float8, relallvisible int),
       pgrepro.copy_pages(to_regclass(relation)) length,
       LATERAL (SELECT length = f.pages OR f.reltuples < 0) e(exact)
  WHERE c.oid = to_regclass(relation)
$$;

-- The owner runs this: reading a value runs the checks of its domain.
CREATE FUNCTION pgrepro.copy_stage(items json) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  item record;
  kinds int2[]; operators oid[]; collations oid[]; types oid[]; numbers text[]; texts text[];
BEGIN
  FOR item IN SELECT * FROM json_to_recordset(items)
      AS i(relation text, extended json, "column" text, number int2, inherited bool, null_frac float4, avg_width int, n_distinct float4, slots json) LOOP
    BEGIN
      SELECT array_agg(kind), array_agg(coalesce(to_regoperator(operator), 0)),
             array_agg(coalesce(to_regcollation(quote_ident("collation"->>'schema') || '.' || quote_ident("collation"->>'name')), 0)),
             array_agg(to_regtype(quote_ident(value_type->>'schema') || '.' || quote_ident(value_type->>'name'))),
             array_agg(s.numbers::text), array_agg("values"::text)
      INTO kinds, operators, collations, types, numbers, texts
      FROM json_to_recordset(item.slots) s(kind int2, operator text, "collation" json, numbers float4[], value_type json, "values" text[]);
      IF EXISTS (SELECT FROM unnest(texts, types) u(text, type) WHERE text IS NOT NULL AND type IS NULL) THEN
        RAISE 'the type of its values does not exist';
      END IF;
      INSERT INTO pgrepro.copy_staged
      SELECT owner, number, item.inherited, item.null_frac, item.avg_width, item.n_distinct,
        coalesce(kinds[1], 0), coalesce(kinds[2], 0), coalesce(kinds[3], 0), coalesce(kinds[4], 0), coalesce(kinds[5], 0),
        coalesce(operators[1], 0), coalesce(operators[2], 0), coalesce(operators[3], 0), coalesce(operators[4], 0), coalesce(operators[5], 0),
        coalesce(collations[1], 0), coalesce(collations[2], 0), coalesce(collations[3], 0), coalesce(collations[4], 0), coalesce(collations[5], 0),
        numbers[1]::float4[], numbers[2]::float4[], numbers[3]::float4[], numbers[4]::float4[], numbers[5]::float4[],
        array_in(texts[1]::cstring, types[1], -1), array_in(texts[2]::cstring, types[2], -1), array_in(texts[3]::cstring, types[3], -1),
        array_in(texts[4]::cstring, types[4], -1), array_in(texts[5]::cstring, types[5], -1)
      FROM (
        SELECT attrelid, attnum FROM pg_attribute WHERE attrelid = to_regclass(item.relation) AND (attname = item."column" OR attnum = item.number)
        UNION ALL
        SELECT oid, -item.number FROM pg_statistic_ext
        WHERE stxname = item.extended->>'name' AND stxnamespace = to_regnamespace(quote_ident(item.extended->>'schema'))) place(owner, number);
    EXCEPTION WHEN OTHERS THEN
      PERFORM pgrepro.copy_warn(format('the statistics of %s (%s) are left out: %s',
        coalesce(item.relation, item.extended->>'name'), coalesce(item."column", 'expression ' || item.number), SQLERRM));
    END;
  END LOOP;
END $$;

-- The three blobs have no text input, so they go in through casts that exist only here.
CREATE FUNCTION pgrepro.copy_extended(objects json) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  version CONSTANT int := current_setting('server_version_num')::int / 10000;
  object record;
BEGIN
  CREATE CAST (bytea AS pg_ndistinct) WITHOUT FUNCTION;
  CREATE CAST (bytea AS pg_dependencies) WITHOUT FUNCTION;
  CREATE CAST (bytea AS pg_mcv_list) WITHOUT FUNCTION;
  FOR object IN SELECT x.oid, o.data FROM json_to_recordset(objects) o(name json, data json)
      JOIN pg_statistic_ext x ON stxname = name->>'name' AND stxnamespace = to_regnamespace(quote_ident(name->>'schema')) LOOP
    DELETE FROM pg_statistic_ext_data WHERE stxoid = object.oid;
    EXECUTE format($insert$
      INSERT INTO pg_statistic_ext_data (stxoid, stxdndistinct, stxddependencies, stxdmcv %s %s)
      SELECT $1, decode(ndistinct, 'base64')::pg_ndistinct, decode(dependencies, 'base64')::pg_dependencies,
             decode(mcv, 'base64')::pg_mcv_list %s %s
      FROM json_to_recordset($2) d(inherited bool, ndistinct text, dependencies text, mcv text) LIMIT %s$insert$,
      CASE WHEN version >= 14 THEN ', stxdexpr' END, CASE WHEN version >= 15 THEN ', stxdinherit' END,
      CASE WHEN version >= 14 THEN $e$, (SELECT array_agg(ROW(s.*)::pg_statistic ORDER BY staattnum DESC) FROM pgrepro.copy_staged s
        WHERE starelid = $1 AND staattnum < 0 AND stainherit = coalesce(d.inherited, false))$e$ END,
      CASE WHEN version >= 15 THEN ', coalesce(inherited, false)' END, CASE WHEN version >= 15 THEN 2 ELSE 1 END)
    USING object.oid, object.data;
    IF version < 15 AND NOT EXISTS (SELECT FROM pg_statistic_ext_data WHERE stxoid = object.oid) THEN
      INSERT INTO pg_statistic_ext_data (stxoid) VALUES (object.oid);
    END IF;
  END LOOP;
  DROP CAST (bytea AS pg_ndistinct);
  DROP CAST (bytea AS pg_dependencies);
  DROP CAST (bytea AS pg_mcv_list);
END $$;

CREATE TABLE pgrepro.copy_baseline (
  kind text, schema text, name text, table_schema text, table_name text,
  pages int8, figures text, statistics text, needs_analyze bool);

-- What the planner reads now, in the form in which copy_baseline keeps it.
CREATE FUNCTION pgrepro.copy_inputs() RETURNS SETOF pgrepro.copy_baseline LANGUAGE sql
SET search_path = pg_catalog, pg_temp SET DateStyle = ISO SET IntervalStyle = postgres SET TimeZone = UTC
SET extra_float_digits = 3 SET bytea_output = hex SET lc_monetary = 'C' AS $$
  SELECT CASE WHEN indrelid IS NULL THEN 'table' ELSE 'index' END, nspname::text, c.relname::text, nspname::text, t.relname::text,
    pgrepro.copy_pages(c.oid), concat_ws(' ', c.relpages, c.reltuples, c.relallvisible),
    (SELECT md5(string_agg(md5(s::text), '' ORDER BY staattnum, stainherit)) FROM pg_statistic s WHERE starelid = c.oid),
    indexprs IS NOT NULL
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  LEFT JOIN pg_index ON indexrelid = c.oid JOIN pg_class t ON t.oid = coalesce(indrelid, c.oid)
  WHERE c.relkind IN ('r', 'p', 'm', 'i') AND nspname NOT LIKE 'pg\_%' AND nspname NOT IN ('information_schema', 'pgrepro')
  UNION ALL
  SELECT 'statistics', n.nspname::text, stxname::text, tn.nspname::text, relname::text, 0, '',
    (SELECT md5(string_agg(d::text, '' ORDER BY d::text)) FROM pg_statistic_ext_data d WHERE stxoid = x.oid), true
  FROM pg_statistic_ext x JOIN pg_namespace n ON n.oid = stxnamespace
  JOIN pg_class t ON t.oid = stxrelid JOIN pg_namespace tn ON tn.oid = relnamespace
  UNION ALL
  SELECT 'settings', '', '', '', '', 0, coalesce(string_agg(setting, ' ' ORDER BY setting), ''), NULL, false
  FROM pg_db_role_setting JOIN pg_database d ON d.oid = setdatabase, unnest(setconfig) setting
  WHERE datname = current_database() AND setrole = 0
$$;
