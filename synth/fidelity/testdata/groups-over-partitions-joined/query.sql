SELECT p.bio, s.points FROM players p JOIN (SELECT player, sum(points) AS points FROM scores GROUP BY player) s ON s.player = p.id WHERE NOT p.banned;
