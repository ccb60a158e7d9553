SELECT count(*) FROM knows x JOIN knows y ON y.one = x.other JOIN knows z ON (z.one, z.other) = (x.one, y.other) WHERE x.one < 300;
