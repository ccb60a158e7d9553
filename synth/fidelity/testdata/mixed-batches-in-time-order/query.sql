SELECT t.id, (SELECT max(speed) FROM readings WHERE trip = t.id) FROM trips t WHERE disputed;
