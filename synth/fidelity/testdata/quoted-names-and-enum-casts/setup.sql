-- SQL as Prisma writes it. A plan prints the cast of a text to an enum in a way that is not SQL.
CREATE TYPE "Plan" AS ENUM ('FREE', 'TEAM', 'PRO');
CREATE TABLE "Space" (id int PRIMARY KEY, "teamId" int NOT NULL, open bool NOT NULL, plan "Plan" NOT NULL);
CREATE TABLE "Seat" ("teamId" int NOT NULL, "userId" int NOT NULL);
INSERT INTO "Space" SELECT i, CASE WHEN i % 4 = 0 THEN 1 + i % 40 ELSE 1 + i % 400 END, i % 4 = 1, (enum_range(NULL::"Plan"))[1 + (i % 4 = 1)::int] FROM generate_series(1, 12000) i;
INSERT INTO "Seat" SELECT 1 + i % 400, CASE WHEN i < 40 THEN 7 ELSE 8 + i % 300 END FROM generate_series(1, 3000) i;
VACUUM ANALYZE;
