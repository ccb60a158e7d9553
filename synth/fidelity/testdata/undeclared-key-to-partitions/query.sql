SELECT count(*) FROM entries e JOIN postings p ON (p.entry, p.day) = (e.id, e.day) WHERE source = 'payroll' AND centre IS NOT NULL
