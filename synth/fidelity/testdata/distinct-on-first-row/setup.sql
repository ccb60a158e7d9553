-- test: rows=2 buffers=2
-- DISTINCT ON keeps each shipment's latest event, and a filter follows. Few events are 'delivered', but most latest ones are.
-- A right copy keeps as many shipments after the filter.
SELECT setseed(0.12);
CREATE TABLE shipments (id int PRIMARY KEY, carrier int NOT NULL, weight int NOT NULL);
CREATE TABLE shipment_events (id serial PRIMARY KEY, shipment_id int NOT NULL REFERENCES shipments, happened_at timestamp NOT NULL, state text NOT NULL);
INSERT INTO shipments SELECT i, i % 7, 1 + floor(random() * 30)::int FROM generate_series(1, 8000) i;
INSERT INTO shipment_events (shipment_id, happened_at, state)
SELECT i, timestamp '2024-01-01' + i * interval '20 min' + k * interval '5 hours',
       CASE WHEN k = 10 AND i % 20 > 0 THEN 'delivered' WHEN k = 1 THEN 'collected' ELSE 'in transit' END
FROM generate_series(1, 8000) i, generate_series(1, 10) k ORDER BY 2;
VACUUM ANALYZE;
