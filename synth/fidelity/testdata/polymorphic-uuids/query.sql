SELECT count(*) FROM users JOIN labels ON kind = 'user' AND owner = id WHERE active

SELECT count(*) FROM pages JOIN labels ON kind = 'page' AND owner = id AND name = 'state' WHERE live
