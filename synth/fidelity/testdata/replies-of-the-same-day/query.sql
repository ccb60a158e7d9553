SELECT r.id FROM messages r JOIN messages m ON m.id = r.reply_to AND m.room = r.room WHERE r.day <> m.day;
