SELECT w.id FROM wineries w WHERE w.region = 3 AND EXISTS (SELECT FROM offers o JOIN grapes g ON g.id = o.grape_id WHERE o.winery_id = w.id AND g.name LIKE 'wild%')
