SELECT m.id, last.day FROM meters m, LATERAL (SELECT day, units FROM readings r WHERE r.meter = m.id ORDER BY day DESC LIMIT 5) last WHERE m.tariff = 1;
