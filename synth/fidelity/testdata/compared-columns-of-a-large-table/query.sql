SELECT count(*) FROM deliveries WHERE arrived > promised
