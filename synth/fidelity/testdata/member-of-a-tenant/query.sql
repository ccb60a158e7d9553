SELECT count(*) FROM logins WHERE tenant = 11 AND member = 10 AND failed;

SELECT count(*) FROM logins WHERE tenant = 21 AND member = 120;

INSERT INTO logins VALUES (34, 4033, false);
