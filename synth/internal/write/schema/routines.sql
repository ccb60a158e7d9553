CREATE TABLE pgrepro.copy_step (digest text PRIMARY KEY);

-- Runs statements that have not run before, committing each. One that fails is tried again after
-- the others, since no order of kinds suits every schema: a function may need a table, and a table a function.
CREATE PROCEDURE pgrepro.copy_run(statements jsonb) LANGUAGE plpgsql AS $$
DECLARE
  pending jsonb[] := ARRAY(SELECT jsonb_array_elements(statements));
  failed jsonb[];
  s jsonb;
  fallback int;
BEGIN
  LOOP
    failed := '{}';
    FOREACH s IN ARRAY pending LOOP
      CONTINUE WHEN EXISTS (SELECT FROM pgrepro.copy_step WHERE digest = md5(s->>'sql'));
      BEGIN
        EXECUTE coalesce(s->>'chosen', s->>'sql');
        INSERT INTO pgrepro.copy_step VALUES (md5(s->>'sql'));
      EXCEPTION WHEN OTHERS THEN
        failed := failed || (s || jsonb_build_object('error', SQLERRM));
      END;
      COMMIT;
    END LOOP;
    IF cardinality(failed) = cardinality(pending) THEN
      SELECT min(i) INTO fallback FROM generate_subscripts(failed, 1) i WHERE failed[i] ? 'instead';
      EXIT WHEN fallback IS NULL;
      s := failed[fallback];
      PERFORM pgrepro.copy_warn(format('%s is made in a simpler form: %s', s->>'what', s->>'error'));
      failed[fallback] := s - 'instead' || jsonb_build_object('chosen', s->>'instead');
    END IF;
    pending := failed;
  END LOOP;
  FOREACH s IN ARRAY failed LOOP
    IF s ? 'required' THEN
      RAISE '%: %', s->>'what', s->>'error';
    END IF;
    PERFORM pgrepro.copy_warn(format('%s is left out: %s', s->>'what', s->>'error'));
  END LOOP;
END $$;

-- Makes a table a bare heap that COPY FREEZE can fill: no indexes, no foreign keys, and no
-- materialized view. All of them keep their definitions and their OIDs.
CREATE FUNCTION pgrepro.copy_suspend(heap regclass) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  UPDATE pg_index SET indislive = false, indisready = false, indisvalid = false WHERE indrelid = heap;
  UPDATE pg_class SET relkind = 'r', relispopulated = true, relhasrules = false, relhastriggers = false WHERE oid = heap;
END $$;

-- Undoes copy_suspend. REINDEX has revived each index that could be built; the others stay invalid.
CREATE FUNCTION pgrepro.copy_resume(heap regclass) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  UPDATE pg_index SET indislive = true WHERE indrelid = heap AND NOT indislive;
  UPDATE pg_class SET relkind = CASE WHEN is_view THEN 'm' ELSE 'r' END::"char", relhasrules = is_view,
    relhastriggers = EXISTS (SELECT FROM pg_trigger WHERE tgrelid = heap),
    relchecks = (SELECT count(*) FROM pg_constraint WHERE conrelid = heap AND contype = 'c')
  FROM (SELECT EXISTS (SELECT FROM pg_rewrite WHERE ev_class = heap AND rulename = '_RETURN')) v(is_view) WHERE oid = heap;
END $$;

CREATE PROCEDURE pgrepro.copy_advance_sequences() LANGUAGE plpgsql AS $$
DECLARE
  used record;
  last numeric;
BEGIN
  FOR used IN
    SELECT seqrelid, seqmin, seqmax, seqincrement, attrelid::regclass AS heap, attname
    FROM (SELECT refobjid, adrelid, adnum::int FROM pg_depend JOIN pg_attrdef d ON classid = 'pg_attrdef'::regclass AND objid = d.oid
          UNION SELECT objid, refobjid, refobjsubid FROM pg_depend WHERE classid = 'pg_class'::regclass AND deptype = 'i') u(sequence, heap, number)
    JOIN pg_sequence ON seqrelid = sequence JOIN pg_attribute ON attrelid = heap AND attnum = number
    JOIN pg_class c ON c.oid = heap JOIN pg_type t ON t.oid = atttypid
    WHERE NOT relispartition AND typcategory = 'N' AND has_sequence_privilege(seqrelid, 'UPDATE')
  LOOP
    EXECUTE format('SELECT %s(%I) FROM %s', CASE WHEN used.seqincrement > 0 THEN 'max' ELSE 'min' END, used.attname, used.heap) INTO last;
    IF last BETWEEN used.seqmin AND used.seqmax AND (last - pg_sequence_last_value(used.seqrelid)) * used.seqincrement <= 0 IS NOT TRUE THEN
      PERFORM setval(used.seqrelid, last::int8);
    END IF;
    COMMIT;
  END LOOP;
END $$;

-- Lets a role that the server already has work in the copy as its stand-in does. Only this database changes.
CREATE FUNCTION pgrepro.copy_admit_namesake(name text, stand_in text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  namesake CONSTANT oid := (SELECT oid FROM pg_roles WHERE rolname = name AND NOT rolsuper AND rolname NOT LIKE 'pg\_%');
  original CONSTANT oid := (SELECT oid FROM pg_roles WHERE rolname = stand_in);
  relation record;
BEGIN
  UPDATE pg_policy SET polroles = polroles || namesake WHERE original = ANY (polroles) AND namesake <> ALL (polroles);
  FOR relation IN SELECT oid::regclass AS id, relnamespace::regnamespace AS schema, relkind FROM pg_class
      WHERE namesake IS NOT NULL AND original IN (SELECT grantee FROM aclexplode(relacl)) LOOP
    EXECUTE format('GRANT USAGE ON SCHEMA %1$s TO %2$I; GRANT %3$s ON %4$s TO %2$I', relation.schema, name,
      CASE relation.relkind WHEN 'S' THEN 'USAGE' ELSE 'SELECT, INSERT, UPDATE, DELETE' END, relation.id);
  END LOOP;
END $$;
