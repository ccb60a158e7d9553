SELECT count(*) FROM bottles WHERE batch_id NOT IN (SELECT id FROM batches WHERE recalled)
