-- The schema may lead the search_path, so every name of its own begins with copy_.
CREATE SCHEMA pgrepro;
GRANT USAGE ON SCHEMA pgrepro TO PUBLIC;
COMMENT ON SCHEMA pgrepro IS 'This database holds made-up rows. These are the records of pgrepro synth.';

CREATE TABLE pgrepro.copy_record (record text NOT NULL);
CREATE TABLE pgrepro.copy_state (state text NOT NULL, outcomes json NOT NULL);
CREATE TABLE pgrepro.copy_login (owner name NOT NULL, password text NOT NULL);
CREATE TABLE pgrepro.copy_table (name text PRIMARY KEY, loaded int8 NOT NULL);
CREATE TABLE pgrepro.copy_warning (message text NOT NULL);
CREATE TABLE pgrepro.copy_trial (undo text NOT NULL);

CREATE FUNCTION pgrepro.copy_pages(relation regclass) RETURNS int8 LANGUAGE plpgsql AS $$
BEGIN
  RETURN pg_catalog.pg_relation_size(relation) / pg_catalog.current_setting('block_size')::int8;
END $$;

CREATE FUNCTION pgrepro.copy_warn(message text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  RAISE WARNING USING MESSAGE = message, ERRCODE = '01R00';
END $$;

-- A role of this name exists already if one script loads two databases of a server.
CREATE FUNCTION pgrepro.copy_create_role(name text, options text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  mark CONSTANT text := 'Made by pgrepro synth for one copy.';
BEGIN
  IF NOT EXISTS (SELECT FROM pg_roles WHERE rolname = name AND shobj_description(oid, 'pg_authid') = mark) THEN
    EXECUTE format('CREATE ROLE %1$I %2$s; COMMENT ON ROLE %1$I IS %3$L', name, options, mark);
  END IF;
END $$;

-- The password is read here so that no logged statement holds it.
CREATE FUNCTION pgrepro.copy_set_password() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE (SELECT format('ALTER ROLE %I PASSWORD %L', owner, password) FROM pgrepro.copy_login);
EXCEPTION WHEN OTHERS THEN
  RAISE EXCEPTION 'setting the owner''s password: %', SQLERRM;
END $$;

CREATE FUNCTION pgrepro.copy_admit(name text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('GRANT CONNECT, TEMPORARY ON DATABASE %I TO %I', current_database(), name);
END $$;

-- A setting that this server lacks, or a value that it refuses, is no reason to give up.
CREATE FUNCTION pgrepro.copy_set(name text, value text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  EXECUTE format('ALTER DATABASE %I SET %I = %s', current_database(), name, value);
EXCEPTION WHEN OTHERS THEN
  PERFORM pgrepro.copy_warn(format('the setting %s is left out: %s', name, SQLERRM));
END $$;
