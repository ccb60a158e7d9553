SELECT b.id FROM bookings b WHERE finished AND NOT EXISTS (SELECT FROM payouts WHERE booking = b.id AND paid)

SELECT count(DISTINCT booking) FROM payouts JOIN bookings ON id = booking WHERE finished AND NOT paid
