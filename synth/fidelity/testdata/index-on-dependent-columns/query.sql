SELECT count(*) FROM receipts WHERE refunded;
