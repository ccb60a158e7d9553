SELECT count(*) FROM readings r WHERE level = 'high' AND EXISTS (SELECT FROM readings a WHERE a.pump = r.pump AND a.level = 'alarm')
