SELECT count(*) FROM bills b JOIN transfers t ON t.bill_id = b.id WHERE t.paid <> b.due;
