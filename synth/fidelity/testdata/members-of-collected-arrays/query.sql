SELECT recipe FROM ingredients GROUP BY recipe HAVING array_agg(name) @> ARRAY['flour', 'egg', 'sugar'];

SELECT recipe FROM ingredients GROUP BY recipe HAVING '{rice,soy,ginger}' @> array_agg(name ORDER BY name);

SELECT recipe FROM ingredients GROUP BY recipe HAVING NOT 'egg' = ANY (array_agg(name)) AND array_agg(name) FILTER (WHERE NOT optional) && '{flour,sugar}';
