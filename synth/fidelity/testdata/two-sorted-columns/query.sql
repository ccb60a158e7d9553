SELECT count(*) FROM quotes WHERE state = 'won' AND made >= '2024-07-01';

SELECT * FROM quotes WHERE owner < 40 ORDER BY made DESC LIMIT 2000;
