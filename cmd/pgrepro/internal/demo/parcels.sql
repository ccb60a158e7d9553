-- A parcel carrier. Its flaws are ordinary ones: a foreign key without an index, and
-- columns that depend on each other where the planner takes them to be independent.

CREATE TABLE depots (
    id   integer PRIMARY KEY,
    code text NOT NULL UNIQUE
);

CREATE TABLE parcels (
    id            bigint PRIMARY KEY,
    tracking_code text NOT NULL UNIQUE,
    shipment      integer NOT NULL,
    recipient     text NOT NULL,
    service       text NOT NULL CHECK (service IN ('standard', 'express', 'freight')),
    grams         integer NOT NULL CHECK (grams > 0),
    origin_id     integer NOT NULL,
    sent_at       timestamptz NOT NULL
);

CREATE TABLE scans (
    id         bigint PRIMARY KEY,
    parcel_id  bigint NOT NULL,
    depot_id   integer NOT NULL,
    event      text NOT NULL,
    scanned_at timestamptz NOT NULL
);

SELECT setseed(0.25);

INSERT INTO depots SELECT n, 'D' || lpad(n::text, 3, '0') FROM generate_series(1, 40) n;

-- Only freight is heavy.
INSERT INTO parcels
SELECT n, 'PX' || lpad((n * 7919 % 1000003)::text, 7, '0'), 1 + (n - 1) / 200, 'Recipient ' || md5(n::text),
       CASE WHEN kind < 0.05 THEN 'freight' WHEN kind < 0.25 THEN 'express' ELSE 'standard' END,
       CASE WHEN kind < 0.05 THEN 20000 + random() * 80000 ELSE 50 + random() * random() * 9000 END,
       1 + floor(40 * random() * random()),
       timestamptz '2025-01-01 00:00+00' + n * interval '4 minutes'
FROM (SELECT n::bigint, random() AS kind FROM generate_series(1, 80000) n) p;

-- And freight is what gets damaged.
INSERT INTO scans
SELECT (p.id - 1) * 6 + step, p.id,
       CASE WHEN step = 1 THEN p.origin_id ELSE 1 + floor(40 * random()) END,
       CASE WHEN step = 1 THEN 'accepted'
            WHEN step = 6 THEN 'delivered'
            WHEN random() < CASE WHEN p.service = 'freight' THEN 0.1 ELSE 0.002 END THEN 'damaged'
            ELSE 'sorted' END,
       p.sent_at + step * interval '7 hours'
FROM parcels p, generate_series(1, 6) step
ORDER BY 1;

CREATE INDEX ON parcels (shipment);
ALTER TABLE parcels ADD FOREIGN KEY (origin_id) REFERENCES depots;
ALTER TABLE scans ADD FOREIGN KEY (parcel_id) REFERENCES parcels, ADD FOREIGN KEY (depot_id) REFERENCES depots;
