SELECT max(summary) FROM reports WHERE release = 25;
