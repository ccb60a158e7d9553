SELECT * FROM contacts WHERE (imported, id) > ('2024-01-10', 500) ORDER BY imported, id LIMIT 8000;
