SELECT * FROM letters WHERE posted IS NULL ORDER BY due LIMIT 3000;

SELECT * FROM letters WHERE state = 'returned' ORDER BY id DESC LIMIT 2000;
