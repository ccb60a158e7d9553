SELECT followed FROM follows JOIN people ON id = follower GROUP BY followed HAVING count(DISTINCT city) > 30;
