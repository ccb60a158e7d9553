SELECT max(page) FROM clicks WHERE session = 42;
