SELECT id FROM "Space" s WHERE s.open OR EXISTS (SELECT FROM "Seat" WHERE "Seat"."teamId" = s."teamId" AND "userId" = 7);

SELECT id FROM "Space" WHERE plan = CAST('TEAM'::text AS "Plan") AND open;
