SELECT x.word, y.word FROM keywords x JOIN keywords y ON y.article = x.article AND x.word < y.word GROUP BY 1, 2;
