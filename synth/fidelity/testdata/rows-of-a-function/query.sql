SELECT count(*) FROM loans, generate_series(taken, due, interval '1 day') WHERE short;

SELECT count(*) FROM loans, regexp_split_to_table(titles, ',') WHERE short;

SELECT count(*) FROM loans, LATERAL (SELECT day FROM notes WHERE loan_id = loans.id ORDER BY urgent DESC, day DESC LIMIT 2) n WHERE short AND n.day = 8;
