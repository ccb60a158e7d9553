SELECT count(*) FROM shifts a JOIN shifts b ON a.nurse = b.nurse AND a.id < b.id AND a.starts < b.ends AND b.starts < a.ends;
