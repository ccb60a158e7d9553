SELECT sum(units) FROM orders JOIN lines USING (shop, number) WHERE status = 'shipped'

SELECT status, count(*) FROM orders o JOIN buyers b ON (b.shop, b.id) = (o.shop, o.buyer) WHERE vip GROUP BY 1

SELECT count(*) FROM wishes JOIN orders USING (shop, buyer)
