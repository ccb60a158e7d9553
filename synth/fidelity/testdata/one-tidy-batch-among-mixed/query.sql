SELECT b.id, (SELECT sum(grams) FROM boxes WHERE batch = b.id) FROM batches b WHERE rushed;

SELECT (SELECT sum(grams) FROM boxes WHERE batch = 1), count(label) FROM boxes;
