-- Every string holds zqx, and every other kind of value something that the test knows to look for.
-- A column's dates are few and far apart, or the stand-in of a later one could fall on the first by chance.
CREATE EXTENSION citext;
CREATE EXTENSION hstore;
CREATE EXTENSION ltree;
CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TYPE address AS (street text, since date, floor int);
CREATE TYPE words AS RANGE (subtype = text);
CREATE DOMAIN postcode AS text CHECK (VALUE ~ '^[A-Z]{3}-[0-9]{3}$');

CREATE TABLE teams (code varchar(12) PRIMARY KEY, label text NOT NULL);
CREATE TABLE people (
  id       bigint PRIMARY KEY,
  team     varchar(12) REFERENCES teams,
  email    text NOT NULL CHECK (position('@' IN email) > 1),
  status   text CHECK (status IN ('open', 'closed')),
  grade    char(8),
  login    citext,
  handle   name,
  city     text COLLATE "en-x-icu",
  postcode postcode,
  mood     mood,
  token    uuid,
  photo    bytea,
  host     inet,
  network  cidr,
  device   macaddr,
  flags    varbit,
  doc      jsonb,
  tags     text[],
  codes    int[],
  visits   date[],
  search   tsvector,
  home     address,
  span     words,
  attrs    hstore,
  path     ltree,
  salary   numeric(12, 2) CHECK (salary >= 0),
  score    float8,
  age      smallint,
  born     date,
  seen     timestamptz,
  stay     daterange,
  wait     interval,
  wakes    time,
  budget   money
);
CREATE INDEX people_email ON people (lower(email));
CREATE INDEX people_team ON people (team);
CREATE INDEX people_salary ON people (salary);
CREATE INDEX people_seen ON people (seen);
CREATE INDEX people_nick ON people ((doc ->> 'nick'));
CREATE STATISTICS people_plain (mcv) ON team, grade, handle, mood, token, photo FROM people;
CREATE STATISTICS people_scalar (mcv, ndistinct) ON salary, score, age, born, wakes FROM people;
CREATE STATISTICS people_nested (mcv) ON team, tags FROM people;

CREATE VIEW adults AS SELECT id, age AS years, salary FROM people WHERE salary > 1000 * 9000 AND score <> 21;

CREATE TABLE events (who text, n int) PARTITION BY HASH (who);
CREATE TABLE events_0 PARTITION OF events FOR VALUES WITH (MODULUS 3, REMAINDER 0);
CREATE TABLE events_1 PARTITION OF events FOR VALUES WITH (MODULUS 3, REMAINDER 1);
CREATE TABLE events_2 PARTITION OF events FOR VALUES WITH (MODULUS 3, REMAINDER 2);

INSERT INTO teams SELECT 'zqx' || i, CASE i WHEN 1 THEN 'wanted' ELSE 'label zqx ' || i END FROM generate_series(0, 19) i;
INSERT INTO people
SELECT 7710000000 + i * 1009, 'zqx' || floor(sqrt(i % 400)), initcap(name) || i || 'zqx@' || CASE WHEN i % 5 = 0 THEN 'corp.example' ELSE 'zqx.test' END,
       CASE WHEN i % 4 = 0 THEN 'open' ELSE 'closed' END, 'zqx' || i % 3, name || 'ZQX' || i % 7, 'zqx' || i % 2,
       (ARRAY['Århus', 'amsterdam', 'Zürich', 'évora', '東京', 'Bern'])[1 + i % 6] || ' zqx' || i % 40,
       'ZQX-' || 100 + i % 300, (ARRAY['sad', 'glad'])[1 + i % 2]::mood,
       ('5ec2e7aa-0000-4000-8000-00000000000' || i % 4)::uuid, convert_to('zqx' || i % 2, 'UTF8'),
       CASE WHEN i % 3 = 0 THEN '10.77.88.' || i % 200 WHEN i % 3 = 1 THEN '203.77.88.' || i % 200 ELSE '2001:db8:5ec2:e7aa::' || i % 99 END::inet,
       ('198.77.' || i % 9 || '.0/24')::cidr, ('5e:c2:e7:aa:00:0' || i % 9)::macaddr, B'101100111000111100001111100000' || (i % 8)::bit(3),
       jsonb_build_object('nick', 'zqx' || i % 9, 'zqxkey', jsonb_build_array(7719000 + i % 3, true), 'tier', CASE WHEN i % 4 = 0 THEN 'gold' ELSE 'zqxtin' END),
       ARRAY['zqx "' || i % 5, CASE WHEN i % 3 = 0 THEN 'urgent' END], ARRAY[7719000 + i % 6], ARRAY[date '1971-07-07'],
       to_tsvector('simple', 'zqx' || i % 8 || CASE WHEN i % 6 = 0 THEN ' needle' ELSE '' END),
       ROW('zqx street ' || i % 4, '1971-07-07', CASE WHEN i % 2 = 0 THEN 7719000 END)::address, words('zqxa' || i % 5, 'zqxb'),
       hstore('zqxkey', 'zqx' || i % 4), ('zqx.zqx' || i % 4)::ltree,
       8821000.25 + i % 250 * 1013, 8821.125 + i % 3 * 1000, 20 + i % 50, date '1982-08-21' + i % 3 * 1500,
       now() - i * interval '61 minutes', daterange('1982-08-21', date '1982-08-21' + 2000 + i % 2),
       interval '8821 days' * (1 + i % 2), time '08:21:08.8821', 8821000::money
FROM generate_series(1, 3000) i, LATERAL (SELECT (ARRAY['ann', 'bob', 'cyd'])[1 + i % 3]) n(name);
INSERT INTO events SELECT 'zqx-visitor-' || i % 60, i % 12 FROM generate_series(1, 900) i;
ANALYZE;
