SELECT ticket, buyer, till, sum(price) FROM lines WHERE sold_on < '2024-04-01' GROUP BY ticket, buyer, till;

SELECT count(*) FROM lines a JOIN lines b ON a.ticket = b.ticket AND a.till = b.till AND a.id < b.id;
