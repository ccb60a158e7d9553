SELECT s.id FROM shipments s JOIN declarations d USING (code) WHERE abroad;
