-- The planner folds copy_clock into a constant. Each function below is then inlined as one
-- STABLE operation on it, so it costs what the real one does, and prunes partitions as late.
CREATE FUNCTION pgrepro.copy_clock() RETURNS timestamptz IMMUTABLE PARALLEL SAFE LANGUAGE plpgsql SET search_path = pg_catalog AS $$
BEGIN
  RETURN coalesce(nullif(current_setting('pgrepro.now', true), ''), :captured_at);
END $$;

CREATE FUNCTION pgrepro.now() RETURNS timestamptz STABLE PARALLEL SAFE LANGUAGE sql
  AS $$ SELECT pg_catalog.timestamptz_pl_interval(pgrepro.copy_clock(), '0') $$;
CREATE FUNCTION pgrepro.statement_timestamp() RETURNS timestamptz STABLE PARALLEL SAFE LANGUAGE sql AS 'SELECT pgrepro.now()';
CREATE FUNCTION pgrepro.transaction_timestamp() RETURNS timestamptz STABLE PARALLEL SAFE LANGUAGE sql AS 'SELECT pgrepro.now()';

CREATE FUNCTION pgrepro.copy_clock(digits int) RETURNS timestamptz IMMUTABLE PARALLEL SAFE LANGUAGE sql
  AS 'SELECT pg_catalog.timestamptz(pgrepro.copy_clock(), least(digits, 6))';
CREATE FUNCTION pgrepro."current_timestamp"(digits int DEFAULT 6) RETURNS timestamptz STABLE PARALLEL SAFE LANGUAGE sql
  AS $$ SELECT pg_catalog.timestamptz_pl_interval(pgrepro.copy_clock(digits), '0') $$;
CREATE FUNCTION pgrepro."localtimestamp"(digits int DEFAULT 6) RETURNS timestamp STABLE PARALLEL SAFE LANGUAGE sql
  AS 'SELECT pgrepro.copy_clock(digits)::timestamp';
CREATE FUNCTION pgrepro."current_time"(digits int DEFAULT 6) RETURNS timetz STABLE PARALLEL SAFE LANGUAGE sql
  AS 'SELECT pgrepro.copy_clock(digits)::pg_catalog.timetz';
CREATE FUNCTION pgrepro."localtime"(digits int DEFAULT 6) RETURNS time STABLE PARALLEL SAFE LANGUAGE sql
  AS 'SELECT pgrepro.copy_clock(digits)::time';
CREATE FUNCTION pgrepro."current_date"() RETURNS date STABLE PARALLEL SAFE LANGUAGE sql
  AS 'SELECT pgrepro.copy_clock()::pg_catalog.date';

CREATE FUNCTION pgrepro.age(timestamptz) RETURNS interval STABLE PARALLEL SAFE LANGUAGE sql
  AS 'SELECT pg_catalog.age(pgrepro."current_date"()::pg_catalog.timestamptz, $1)';
CREATE FUNCTION pgrepro.age(timestamp) RETURNS interval STABLE PARALLEL SAFE LANGUAGE sql
  AS 'SELECT pg_catalog.age(pgrepro."current_date"()::timestamp, $1)';
CREATE FUNCTION pgrepro.age(xid) RETURNS int STABLE PARALLEL RESTRICTED LANGUAGE sql AS 'SELECT pg_catalog.age($1)';
