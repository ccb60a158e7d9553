SELECT id FROM recipes WHERE to_tsvector('simple', title || ' ' || steps) @@ plainto_tsquery('simple', 'lemon bake');

SELECT id FROM recipes WHERE to_tsvector('simple', title || ' ' || steps) @@ websearch_to_tsquery('simple', 'lemon -simmer');
