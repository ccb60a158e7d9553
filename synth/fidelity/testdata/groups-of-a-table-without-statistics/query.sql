SELECT shop, sum(units) FROM stock WHERE day < 10 AND units > 40 GROUP BY shop
