SELECT left(code, 3), count(*) FROM accounts GROUP BY 1

SELECT split_part(address, '@', 2), count(*) FROM accounts GROUP BY 1
