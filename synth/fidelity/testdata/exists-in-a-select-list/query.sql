SELECT id, EXISTS (SELECT FROM lists l JOIN tasks t ON t.list_id = l.id WHERE l.project_id = p.id AND overdue) FROM projects p WHERE team = 2;
